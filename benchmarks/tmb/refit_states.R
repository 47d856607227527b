# Refits each replicate from the parent, and gives its parameters and SSB. In the variant, nlminb works on a scale
# on which the parent's Hessian is the identity. See job.R.
source("job.R")
data <- data_without("hessian", "log_n", "log_f")
parent <- arrays$starts[1, ]
obj <- MakeADFun(data, list(x = parent, log_n = arrays$log_n, log_f = arrays$log_f),
                 random = c("log_n", "log_f"), DLL = dll, silent = TRUE)
first <- obj$env$par
root <- if (variant) solve(chol(arrays$hessian)) else diag(length(parent))
moved <- function(z) parent + drop(root %*% z)

fit_one <- function(i) {
  obj$env$data$observed <- arrays$observed[i, ]
  obj$env$last.par.best <- first
  obj$env$value.best <- Inf
  tryCatch({
    x <- moved(nlminb(0 * parent, function(z) obj$fn(moved(z)), function(z) drop(obj$gr(moved(z)) %*% root),
                      control = list(iter.max = 1000, eval.max = 2000))$par)
    report <- sdreport(obj, x, getReportCovariance = FALSE)
    c(x, report$value, sqrt(diag(report$cov.fixed)), report$sd)
  }, error = function(e) rep(NaN, 2 * (length(parent) + nrow(arrays$m))))
}
invisible(fit_one(1))
fit_all(fit_one)
