# Fits each replicate from its own start. The variant gives nlminb the exact Hessian. See job.R.
source("job.R")
data <- data_without()
obj <- MakeADFun(data, list(x = arrays$starts[1, ]), DLL = dll, silent = TRUE)
invisible(obj$he(obj$par))  # the gradient's tape is made before the clock starts
scaled <- "dispersion" %in% names(obj$report(obj$par))

# The tape is called directly: obj$fn and obj$gr add bookkeeping in R.
tape <- obj$env$f
value <- function(x) {
  height <- tape(x, order = 0)
  if (is.finite(height)) height else Inf
}
gradient <- function(x) tape(x, order = 1)

fit_one <- function(i) {
  obj$env$data$observed <- arrays$observed[i, ]
  tryCatch({
    x <- nlminb(arrays$starts[i, ], value, gradient, if (variant) obj$he,
                lower = arrays$lower, upper = arrays$upper, control = list(iter.max = 1000, eval.max = 2000))$par
    free <- x > arrays$lower & x < arrays$upper
    variance <- rep(NaN, length(x))
    variance[free] <- diag(chol2inv(chol(obj$he(x)[free, free])))
    c(x, sqrt(if (scaled) variance * obj$report(x)$dispersion else variance))
  }, error = function(e) rep(NaN, 2 * length(obj$par)))
}
invisible(lapply(1:3, fit_one))
fit_all(fit_one)
