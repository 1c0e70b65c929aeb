# Contrasts and tests from R's rms: Rscript rms.R > rms.json
suppressMessages(library(rms))
set.seed(3)
n <- 200
d <- data.frame(age = round(rnorm(n, 60, 10)), dose = signif(rlnorm(n, 6, 1.5), 3),
                b = round(runif(n, 0, 4), 2), g = sample(c("u", "v", "w"), n, TRUE))
eta <- 0.002 * (d$age - 55)^2 + 0.3 * (log(d$dose) - 6) + 0.03 * (d$g == "v") * (d$age - 60) - 0.3 * d$b
d$gaussian <- round(eta + rnorm(n), 2)
d$binomial <- rbinom(n, 1, plogis(eta))
d$poisson <- rpois(n, exp(0.5 * eta + 0.5))
d$ordinal <- findInterval(eta + rlogis(n), c(-1.5, 0, 1))
d$time <- ceiling(10 * rexp(n, exp(eta)))
d$event <- rbinom(n, 1, 0.8)

model <- function(response) {
  as.formula(paste(response, "~ rcs(age, 4) * g + rcs(log(dose), 3) + pol(b, 2)"))
}
fits <- list(
  gaussian = ols(model("gaussian"), d),
  binomial = lrm(model("binomial"), d, eps = 1e-10),
  poisson = Glm(model("poisson"), poisson, d, control = glm.control(1e-12)),
  ordinal = lrm(model("ordinal"), d, eps = 1e-10),
  cox = cph(model("Surv(time, event)"), d, eps = 1e-10)
)
dd <- datadist(d)
options(datadist = "dd")

findings <- function(fit) {
  between <- function(to, from) contrast(fit, to, from)[c("Contrast", "SE")]
  tests <- anova(fit)
  quartiles <- function(x) unname(quantile(x, c(0.25, 0.5, 0.75)))
  age <- quartiles(d$age)
  dose <- quartiles(d$dose)
  levels <- c("u", "v", "w")
  list(
    age = between(list(age = age[3], g = levels), list(age = age[1], g = levels)),
    g = between(list(g = "w", age = c(40, 75)), list(g = "v", age = c(40, 75))),
    dose = between(list(dose = dose[3]), list(dose = dose[1])),
    b = between(list(b = 3), list(b = 0.5)),
    tests = list(name = trimws(rownames(tests)), p = unname(tests[, "P"]))
  )
}
cat(jsonlite::toJSON(list(data = d, knots = fits$cox$Design$parms$age, fits = lapply(fits, findings)),
                     digits = 12, dataframe = "columns", na = "null"))
