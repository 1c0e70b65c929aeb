# The survey package's fits under sampling weights, with rows and with groups as the units:
# Rscript survey.R > survey.json
suppressMessages({library(survey); library(MASS)})
d <- as.data.frame(jsonlite::fromJSON("awkward.json")$data)[-150, ]  # without its extreme row
d$w <- round(100 * d$w * ifelse(d$ill == 1, 1, 6))  # the weights depend on the responses
d$skewed <- d$skewed / 1000
control <- glm.control(1e-13, 100)
theta <- glm.nb(count ~ skewed + heavy + tied, d, w / mean(w), control = glm.control(1e-11, 100))$theta

fits <- function(design) {
  with_columns <- function(start) as.formula(paste(start, "skewed + heavy + tied"))
  glm_of <- function(start, family) {
    do.call(svyglm, list(with_columns(start), design, family = family, control = control))
  }
  cox_of <- function(start) do.call(svycoxph, list(with_columns(start), design))
  models <- list(
    gaussian = glm_of("amount ~", gaussian()),
    binomial = glm_of("ill ~", quasibinomial()),
    cbind = glm_of("cbind(successes, failures) ~", quasibinomial()),
    poisson = glm_of("count ~ offset(o) +", quasipoisson()),
    risk_ratio = glm_of("ill ~", quasipoisson()),
    negative_binomial = glm_of("count ~", negative.binomial(theta)),
    gamma = glm_of("amount ~", Gamma("log")),
    ordinal = svyolr(with_columns("factor(grade) ~"), design, control = list(reltol = 1e-14)),
    cox = cox_of("Surv(time, event) ~"),
    stratified_entry = cox_of("Surv(start, time, event) ~ strata(s) +")
  )
  lapply(models, function(fit) {
    slopes <- c("skewed", "heavy", "tied")
    list(coef = unname(coef(fit)[slopes]), se = unname(SE(fit)[match(slopes, names(coef(fit)))]),
         df = degf(design))
  })
}

cat(jsonlite::toJSON(digits = I(10), auto_unbox = TRUE, list(
  data = as.list(d),
  rows = fits(svydesign(~1, weights = ~w, data = d)),
  groups = fits(svydesign(~g, weights = ~w, data = d))
)), "\n", sep = "")
