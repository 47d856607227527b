# As fit.R, with the random effects u integrated out. TMB has no exact Hessian for that, so errors come from
# differences of gradients, as in its sdreport.
source("job.R")
data <- data_without("effects")
obj <- MakeADFun(data, list(x = arrays$starts[1, ], u = arrays$effects), random = "u", DLL = dll, silent = TRUE)
invisible(obj$gr(obj$par))  # every tape is made before the clock starts

fit_one <- function(i) {
  obj$env$data$observed <- arrays$observed[i, ]
  obj$env$value.best <- Inf
  obj$env$last.par.best[obj$env$random] <- arrays$effects
  tryCatch({
    x <- nlminb(arrays$starts[i, ], obj$fn, obj$gr, lower = arrays$lower, upper = arrays$upper,
                control = list(iter.max = 1000, eval.max = 2000))$par
    free <- x > arrays$lower & x < arrays$upper
    variance <- rep(NaN, length(x))
    variance[free] <- diag(chol2inv(chol(optimHess(x, obj$fn, obj$gr)[free, free])))
    c(x, sqrt(variance))
  }, error = function(e) rep(NaN, 2 * length(obj$par)))
}
fit_all(fit_one)
