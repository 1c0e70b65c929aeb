# Writes glmnet.json beside itself: small data sets, and glmnet's coefficients for them.
# Run from this folder: Rscript glmnet.R   (needs the packages glmnet and jsonlite)
library(glmnet)
set.seed(1)
n <- 80
p <- 6
x <- round(matrix(rnorm(n * p), n) + 0.5 * rnorm(n), 2)
x[, 6] <- as.numeric(x[, 6] > 0)
eta <- drop(x %*% c(1, -0.8, 0, 0.5, 0, 0.6))
responses <- list(
  gaussian = round(eta + rnorm(n), 2),
  binomial = rbinom(n, 1, plogis(eta)),
  poisson = rpois(n, exp(0.5 * eta))
)
weights <- sample(1:3, n, replace = TRUE)
factors <- c(0.4, 1, 2.5, 0, 1.3, 0.8) # they average 1, so glmnet does not rescale them

fit <- function(family, alpha) {
  y <- responses[[family]]
  lambda <- c(0.2, 0.1, 0.05, 0.02, 0.005)
  path <- glmnet(x, y, family, weights = weights, alpha = alpha, lambda = lambda,
                 penalty.factor = factors, thresh = 1e-20, maxit = 1e7)
  list(family = family, alpha = alpha, y = y, lambda = lambda, coefs = t(as.matrix(coef(path))))
}
glmnet.control(epsnr = 1e-14, mxitnr = 1000)
fits <- unlist(lapply(names(responses), function(f) list(fit(f, 1), fit(f, 0.5))), recursive = FALSE)
jsonlite::write_json(
  list(glmnet = as.character(packageVersion("glmnet")), x = x, weights = weights,
       factors = factors, fits = fits),
  "glmnet.json", digits = 12, auto_unbox = TRUE
)
