# R's refits of every family on skewed, heavy-tailed and tied columns, with an extreme row:
# Rscript awkward.R > awkward.json
source("../../benchmarks/inference/against_r.R")
set.seed(2)
n <- 150
d <- data.frame(skewed = round(rlnorm(n, 8, 1.2)), heavy = round(rt(n, 2), 2), tied = rpois(n, 0.7),
                w = round(rgamma(n, 3, 3) + 0.05, 2), o = round(rnorm(n, 1, 0.3), 2),
                g = sort(sample(40, n, TRUE)), s = sample(c("u", "v", "w"), n, TRUE))
eta <- 0.5 * (log(d$skewed) - 8) + 0.6 * pmin(pmax(d$heavy, -3), 3) - 0.4 * d$tied
trials <- sample(8, n, TRUE)
d$amount <- round(rgamma(n, 2, 2 / exp(4 + eta)), 1)
d$ill <- rbinom(n, 1, plogis(eta))
d$successes <- rbinom(n, trials, plogis(eta + rnorm(n)))
d$failures <- trials - d$successes
d$count <- rnbinom(n, 2, mu = exp(1 + eta / 2))
d$grade <- findInterval(eta + rlogis(n), c(-1.5, 0, 1))
d$time <- ceiling(5 * rexp(n, exp(eta)))
d$start <- floor(runif(n) * d$time)
d$event <- rbinom(n, 1, 0.75)
d$falling <- rnbinom(n, 2, mu = exp(1 - eta / 2))
# These responses are what the extreme value predicts, so its linear predictors are in the thousands.
d[n, c("heavy", "ill", "grade", "successes", "failures", "falling")] <- list(9999, 1, 3, 5, 0, 0)

refit <- function(extras, family, response) {
  rows <- c(setNames(d[response], names(response)), d[extras])
  x <- unlist(d[c("skewed", "heavy", "tied")])
  suppressWarnings(answer(list(family = family, rows = rows, x = x)))  # of fitted means near 0
}
variants <- list(plain = NULL, weights = "w", offset = "o", groups = "g", together = c("w", "o", "g"))
refits <- function(family, ..., extras = variants) lapply(extras, refit, family, c(...))

cat(jsonlite::toJSON(digits = I(10), auto_unbox = TRUE, list(
  data = as.list(d),
  gaussian = refits("gaussian", y = "amount"),
  binomial = refits("binomial", y = "ill"),
  cbind = refits("binomial", y = "successes", failures = "failures"),
  poisson = refits("poisson", y = "count"),
  risk_ratio = refits("poisson", y = "ill"),
  negative_binomial = refits("negative_binomial", y = "count"),
  vanishing_poisson = refits("poisson", y = "falling", extras = variants[1:2]),
  vanishing_negative_binomial = refits("negative_binomial", y = "falling", extras = variants[1:2]),
  gamma = refits("gamma", y = "amount"),
  multinomial = refits("multinomial", y = "grade", extras = variants[c("plain", "weights", "groups")]),
  ordinal = refits("ordinal", y = "grade"),
  cox = refits("cox", y = "time", event = "event"),
  stratified_entry = refits("cox", y = "time", event = "event", start = "start", s = "s")
)), "\n", sep = "")
