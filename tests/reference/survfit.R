# R's survival curves with their intervals: Rscript survfit.R > survfit.json
suppressMessages(library(survival))
set.seed(2)
n <- 90
d <- data.frame(a = round(rnorm(n), 2), b = signif(rlnorm(n, 8, 2), 4), c = round(rnorm(n), 2),
                s = sample(c("u", "v", "w"), n, TRUE), w = round(runif(n, 0.3, 3), 1),
                g = rep(1:30, each = 3))
d$exact <- round(rexp(n, exp(0.8 * d$a - 0.3 * log(d$b / 3000))) + 0.001, 6)
d$time <- ceiling(4 * d$exact)
d$start <- floor(runif(n) * d$time)
d$event <- rbinom(n, 1, 0.75)
new <- d[c(1, 2, 3, which.max(d$b)), ]
times <- c(1, 2.5, 4)

fit_of <- function(formula, rows = d) {
  do.call(coxph, list(as.formula(formula), rows, weights = rows$w, robust = FALSE, eps = 1e-11))
}
curves_of <- function(fit) {
  each <- lapply(1:nrow(new), function(i) {
    summary(survfit(fit, new[i, ], conf.type = "log-log", conf.int = 0.9), times = times)
  })
  part <- function(name) unlist(lapply(each, function(one) as.vector(one[[name]])))
  list(mean = part("surv"), mean_se = part("std.err"),
       mean_ci_lower = part("lower"), mean_ci_upper = part("upper"))
}
plain <- function(formula) curves_of(fit_of(formula, transform(d, w = 1)))

# survfit's baseline is never robust. So these are the derivatives of its curves by each group's
# log weight, whose cross-products are the infinitesimal jackknife.
influences <- function(formula) {
  t(sapply(1:30, function(k) {
    moved <- function(by) {
      curves_of(fit_of(formula, transform(d, w = w * exp(by * (g == k)))))$mean
    }
    (moved(1e-4) - moved(-1e-4)) / 2e-4
  }))
}

cat(jsonlite::toJSON(list(
  data = d, new = new, times = times,
  curves = list(
    exact = plain("Surv(exact, event) ~ a + b"),
    ties = plain("Surv(time, event) ~ a + b"),
    strata = plain("Surv(time, event) ~ a + b + strata(s)"),
    entry = plain("Surv(start, time, event) ~ a + b + strata(s)"),
    offset = plain("Surv(time, event) ~ a + b + offset(c / 2)"),
    weights = curves_of(fit_of("Surv(start, time, event) ~ a + b + strata(s)"))
  ),
  influences = list(
    ties = influences("Surv(time, event) ~ a + b"),
    entry = influences("Surv(start, time, event) ~ a + b + strata(s)")
  )
), digits = 10, dataframe = "columns"))
