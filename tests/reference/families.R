# R's refits of the newer families, and mice's pooling: Rscript families.R > families.json
suppressMessages({library(survival); library(MASS); library(nnet); library(mice); library(glmnet)})
set.seed(1)
n <- 120
d <- data.frame(a = round(rnorm(n), 2), b = round(rnorm(n), 2), c = round(rnorm(n), 2),
                s = rep(c("u", "v", "w"), n / 3), w = round(runif(n, 0.5, 1.5), 1),
                g = rep(1:30, each = 4))
eta <- 0.8 * d$a - 0.5 * d$b
d$exact <- round(rexp(n, exp(eta)) + 0.001, 6)
d$time <- ceiling(5 * d$exact)
d$start <- floor(runif(n) * d$time)
d$event <- rbinom(n, 1, 0.75)
d$count <- rnbinom(n, 2, mu = exp(1 + eta))
d$cost <- round(rgamma(n, 3, 3 / exp(5 + eta)), 1)
d$class <- c("p", "q", "r")[1 + (eta + rlogis(n) > 0) + (d$b + rlogis(n) > 1)]

table_of <- function(fit, extra = list()) {
  c(list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
         llf = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit)), extra)
}
cox <- function(formula, ...) {
  fit <- do.call(coxph, list(as.formula(formula), d, ...))
  curves <- summary(survfit(fit, d[1:3, ]), times = c(1, 4))
  table_of(fit, list(survival = as.vector(curves$surv), martingale = unname(resid(fit)),
                     concordance = unname(concordance(fit)$concordance)))
}
tight <- glm.control(epsilon = 1e-13, maxit = 100)
nb <- glm.nb(count ~ a + b, d, control = tight)
gamma <- glm(cost ~ a + b, Gamma("log"), d, control = tight)
classes <- multinom(class ~ a + b, d, trace = FALSE, reltol = 1e-15, Hess = TRUE)

gaps <- d[c("cost", "event", "a", "b")]
gaps$a[seq(1, n, 3)] <- NA
imputed <- mice(gaps, m = 4, printFlag = FALSE, seed = 1)
pooled <- function(fits) with(pool(fits)$pooled, list(coef = estimate, se = sqrt(t), df = df, fmi = fmi))

shifted <- coxph(Surv(time, event) ~ a + b + offset(c / 2 + 3), d)
weighted_classes <- multinom(class ~ a + b, d, weights = 2 * w, trace = FALSE, reltol = 1e-15, Hess = TRUE)
weighted_line <- lm(cost ~ a + b, d, weights = w)
zph <- function(formula, ...) {
  test <- cox.zph(do.call(coxph, list(as.formula(formula), d, ...)))
  list(table = unname(test$table), x = test$x, y = unname(test$y), var = unname(diag(test$var)))
}

x <- as.matrix(d[c("a", "b", "c")])
lasso <- function(y, ...) glmnet(x, y, lambda = c(0.2, 0.05), thresh = 1e-15, ...)
cat(jsonlite::toJSON(digits = 10, auto_unbox = TRUE, list(
  data = as.list(d),
  cox = list(
    plain = cox("Surv(time, event) ~ a + b"),
    strata = cox("Surv(time, event) ~ a + b + strata(s)"),
    entry = cox("Surv(start, time, event) ~ a + b + strata(s)"),
    weights = cox("Surv(time, event) ~ a + b", weights = d$w, robust = FALSE),
    robust = cox("Surv(time, event) ~ a + b", weights = d$w),
    offset = cox("Surv(time, event) ~ a + b + offset(c / 2 + 3)"),
    groups = cox("Surv(time, event) ~ a + b", cluster = d$g)
  ),
  risk = list(new = unname(predict(shifted, d[1:3, ], type = "risk")),
              own = unname(predict(shifted, type = "risk")[1:3])),
  weighted_multinomial = table_of(weighted_classes),
  weighted_intervals = unname(predict(weighted_line, d, interval = "prediction", weights = d$w)[1:5, ]),
  zph = list(
    untied = zph("Surv(exact, event) ~ a + b"),
    plain = zph("Surv(time, event) ~ a + b + s"),
    strata = zph("Surv(time, event) ~ a + b + strata(s)"),
    entry = zph("Surv(start, time, event) ~ a + b + strata(s)"),
    weights = zph("Surv(start, time, event) ~ a + b + s", weights = d$w),
    offset = zph("Surv(time, event) ~ a + b + offset(c / 2 + 3)"),
    groups = zph("Surv(time, event) ~ a + b", cluster = d$g)
  ),
  negative_binomial = table_of(nb, list(theta = nb$theta)),
  gamma = table_of(gamma, list(p = unname(coef(summary(gamma))[, 4]))),
  multinomial = table_of(classes),
  imputed = lapply(1:4, function(k) complete(imputed, k)$a),
  pooled = list(gaussian = pooled(with(imputed, lm(cost ~ a + b))),
                binomial = pooled(with(imputed, glm(event ~ a + b, binomial, control = tight)))),
  cox_lasso = unname(as.matrix(lasso(Surv(d$exact, d$event), family = "cox")$beta)),
  grouped_lasso = lapply(unname(lasso(d$class, family = "multinomial", type.multinomial = "grouped")$beta),
                         function(beta) unname(as.matrix(beta)))
)))
