# R's side of against_r.py. It reads a model as a line of JSON, and answers with a line.
suppressMessages({library(survival); library(MASS); library(nnet); library(ordinal); library(sandwich)})

TIGHT <- glm.control(epsilon = 1e-13, maxit = 100)
POISSON_THETA <- 1e6

# Each fitter takes orthonormal columns in `d$z`. It returns the coefficients, their covariance,
# the tests' degrees of freedom, the log-likelihood, and the plain sandwich over `d$g`.

model_of <- function(response, d, ...) {
  reformulate(c(if (ncol(d$z)) "z" else "1", ...), response, env = parent.frame())
}
sandwich_of <- function(scores, bread, g) bread %*% crossprod(rowsum(scores, g)) %*% bread
clustered <- function(fit, g) vcovCL(fit, g, type = "HC0", cadjust = FALSE)
pearson <- function(fit) sum(residuals(fit, "pearson")^2) / fit$df.residual

# glm's covariance is that of its last iteration but one, so it is run again from its answer.
tight_glm <- function(d, family, start = NULL, response = "y") {
  model <- model_of(response, d, "offset(o)")
  first <- glm(model, family, d, weights = w, start = start, control = TIGHT)
  glm(model, family, d, weights = w, start = coef(first), control = TIGHT)
}

glm_answer <- function(fit, d, log_densities, dispersion = NULL) {
  list(coef = coef(fit), cov = vcov(fit, dispersion = if (is.null(dispersion)) 1 else dispersion),
       df = if (is.null(dispersion)) Inf else fit$df.residual,
       llf = sum(log_densities), robust = clustered(fit, d$g))
}

# Pearson's dispersion if it passes its 99th percentile; with weights, in either direction.
quasi_dispersion <- function(fit, d) {
  dispersion <- pearson(fit)
  excess <- if (any(d$w != 1)) max(dispersion, 1 / dispersion) else dispersion
  if (excess > 1 + 2.33 * sqrt(2 / fit$df.residual)) dispersion
}

fit_gaussian <- function(d) {
  fit <- lm(model_of("y", d, "offset(o)"), d, weights = w)
  list(coef = coef(fit), cov = vcov(fit), df = fit$df.residual, llf = c(logLik(fit)),
       robust = clustered(fit, d$g))
}

fit_binomial <- function(d) {
  if (is.null(d$failures)) d$failures <- 1 - d$y
  trials <- d$y + d$failures
  fit <- tight_glm(d, binomial(), response = "cbind(y, failures)")
  dispersion <- if (max(trials) > 1) quasi_dispersion(fit, d)
  glm_answer(fit, d, d$w * dbinom(d$y, trials, fitted(fit), log = TRUE), dispersion)
}

fit_poisson <- function(d) {
  fit <- tight_glm(d, poisson())
  log_densities <- d$w * dpois(d$y, fitted(fit), log = TRUE)
  is_risk_ratio <- max(d$y) == 1 && all(d$o == 0)  # an offset makes it a model of rates
  if (!is_risk_ratio) return(glm_answer(fit, d, log_densities, quasi_dispersion(fit, d)))
  modifyList(glm_answer(fit, d, log_densities), list(cov = sandwich(fit)))
}

# glm.nb breaks down near the Poisson limit. Theta then comes from the profile likelihood.
fit_negative_binomial <- function(d) {
  at <- function(theta, start = NULL) {
    fit <- tight_glm(d, negative.binomial(theta), start)
    c(glm_answer(fit, d, d$w * dnbinom(d$y, theta, mu = fitted(fit), log = TRUE)), theta = theta)
  }
  free <- try(glm.nb(model_of("y", d, "offset(o)"), d, weights = w, control = glm.control(1e-11, 50)),
              silent = TRUE)
  if (inherits(free, "negbin")) return(at(min(free$theta, POISSON_THETA), coef(free)))
  profile <- function(log_theta) at(exp(log_theta))$llf
  at(exp(optimize(profile, log(c(0.01, POISSON_THETA)), maximum = TRUE, tol = 1e-6)$maximum))
}

# glm's scoring diverges on very skewed amounts, so it starts from nlminb's answer.
gamma_start <- function(d) {
  x <- cbind(1, d$z)
  ratio <- function(beta) d$y / exp(drop(x %*% beta) + d$o)
  nlminb(c(log(mean(d$y / exp(d$o))), numeric(ncol(d$z))),
         objective = function(beta) sum(d$w * (ratio(beta) - log(ratio(beta)))),
         gradient = function(beta) crossprod(x, d$w * (1 - ratio(beta))),
         hessian = function(beta) crossprod(x, d$w * ratio(beta) * x),
         control = list(rel.tol = 1e-15, x.tol = 1e-12, sing.tol = 0))$par
}

fit_gamma <- function(d) {
  fit <- tight_glm(d, Gamma("log"), gamma_start(d))
  # The likelihood is taken at Pearson's dispersion, so it cannot tell which fit is the better.
  if (!fit$converged) stop("glm did not converge")
  shape <- d$w / pearson(fit)
  glm_answer(fit, d, dgamma(d$y, shape, shape / fitted(fit), log = TRUE), pearson(fit))
}

fit_multinomial <- function(d) {
  d$y <- factor(d$y)
  fit <- multinom(model_of("y", d), d, weights = w, Hess = TRUE, trace = FALSE,
                  reltol = 1e-16, abstol = 0, maxit = 2000, MaxNWts = 1e4)
  later <- if (nlevels(d$y) == 2) fitted(fit) else fitted(fit)[, -1]  # the classes after the first
  residuals <- d$w * (class.ind(d$y)[, -1] - later)
  scores <- do.call(cbind, lapply(seq_len(ncol(later)), function(k) residuals[, k] * cbind(1, d$z)))
  cov <- solve(fit$Hessian)
  list(coef = c(t(coef(fit))), cov = cov, df = Inf, llf = c(logLik(fit)),
       robust = sandwich_of(scores, cov, d$g))
}

# sandwich's scores for clm leave out the offset, so they are written here.
fit_ordinal <- function(d) {
  class <- as.integer(factor(d$y))
  d$y <- factor(class)
  # clm's own start ignores the offset, and its steps can then diverge.
  start <- c(qlogis(head(cumsum(table(class)), -1) / nrow(d)) + mean(d$o), numeric(ncol(d$z)))
  fit <- clm(model_of("y", d, "offset(o)"), data = d, weights = w, start = start,
             control = list(gradTol = 1e-9, relTol = 1e-10))
  eta <- d$o + drop(d$z %*% as.numeric(fit$beta))
  upper <- dlogis(c(fit$alpha, Inf)[class] - eta)
  lower <- dlogis(c(-Inf, fit$alpha)[class] - eta)
  cuts <- seq_along(fit$alpha)
  of_cuts <- upper * outer(class, cuts, "==") - lower * outer(class - 1, cuts, "==")
  scores <- d$w / fitted(fit) * cbind(of_cuts, (lower - upper) * d$z)
  cov <- solve(fit$Hessian)
  list(coef = coef(fit), cov = cov, df = Inf, llf = fit$logLik, robust = sandwich_of(scores, cov, d$g))
}

fit_cox <- function(d) {
  response <- if (is.null(d$start)) "Surv(y, event)" else "Surv(start, y, event)"
  model <- model_of(response, d, "offset(o)", if (!is.null(d[["s"]])) "strata(s)")
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  fit <- coxph(model, d, weights = w, cluster = g, control = control)
  none <- matrix(0, 0, 0)
  if (!ncol(d$z)) return(list(coef = numeric(), cov = none, df = Inf, llf = fit$loglik, robust = none))
  list(coef = coef(fit), cov = fit$naive.var, df = Inf, llf = fit$loglik[2], robust = fit$var)
}

# The matrix that takes `count` coefficients of (x - centre) %*% slopes to those of x.
to_raw_scale <- function(family, count, centre, slopes) {
  constants <- function(n, sign) {
    shifts <- outer(rep(sign, n), drop(centre %*% slopes))
    rbind(cbind(diag(n), shifts), cbind(matrix(0, length(centre), n), slopes))
  }
  switch(family,
         cox = slopes,
         ordinal = constants(count - length(centre), 1),
         diag(count / (length(centre) + 1)) %x% constants(1, -1))
}

answer <- function(request) {
  d <- as.data.frame(request$rows)
  n <- nrow(d)
  x <- matrix(as.numeric(request$x), n)
  centre <- colMeans(x)
  centred <- sweep(x, 2, centre)
  # multinom stops far from the maximum if its columns are nearly collinear.
  slopes <- if (ncol(x)) sqrt(n) * backsolve(qr.R(qr(centred, tol = 0)), diag(ncol(x))) else diag(0)
  d$z <- centred %*% slopes
  has_groups <- !is.null(d[["g"]])
  is_sample <- has_groups && !is.null(d[["w"]])  # weights beside groups are sampling weights
  if (is_sample) d$w <- d$w / weighted.mean(d$w, if (is.null(d$failures)) rep(1, n) else d$y + d$failures)
  if (!has_groups) d$g <- seq_len(n)
  if (is.null(d[["w"]])) d$w <- 1
  if (is.null(d[["o"]])) d$o <- 0

  fit <- get(paste0("fit_", request$family))(d)
  k <- length(fit$coef)
  if (has_groups) {
    n_groups <- length(unique(d$g))
    fit$cov <- fit$robust * n_groups / (n_groups - 1) * if (is_sample) 1 else (n - 1) / (n - k)
    fit$df <- n_groups - 1
  }
  to_raw <- to_raw_scale(request$family, k, centre, slopes)
  coef <- drop(to_raw %*% fit$coef)
  se <- sqrt(diag(to_raw %*% fit$cov %*% t(to_raw)))
  stopifnot(is.finite(c(coef, se, fit$llf)))
  list(coef = coef, se = se, p = 2 * pt(-abs(coef / se), fit$df), llf = fit$llf,
       theta = as.numeric(fit$theta))
}

serve <- function(input) {
  while (length(line <- readLines(input, 1))) {
    reply <- tryCatch(suppressWarnings(answer(jsonlite::fromJSON(line))),
                      error = function(e) list(error = conditionMessage(e)))
    cat(jsonlite::toJSON(reply, digits = NA), "\n", sep = "")
    flush(stdout())
  }
}

if (sys.nframe() == 0) serve(file("stdin", "r"))  # not when it is sourced
