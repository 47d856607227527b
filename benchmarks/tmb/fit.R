# Rscript fit.R FOLDER FRAMEWORK USE_HESSIAN REPLICATES CORES: fits the replicates in FOLDER, one process
# a core, and writes each one's log estimates and their standard errors, and the seconds taken.
suppressMessages(library(TMB))
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
dll <- paste0("spa_", args[2])
use_hessian <- args[3] == "1"
replicates <- as.integer(args[4])
cores <- as.integer(args[5])
dyn.load(dynlib(dll))

doubles <- function(name) readBin(name, "double", file.size(name) / 8)
whole <- c("adapt", "obs_series", "obs_year", "obs_age")
data <- lapply(setNames(whole, whole), function(name) as.integer(doubles(name)))
for (name in c("catches", "m")) data[[name]] <- matrix(doubles(name), ncol = doubles("ages"), byrow = TRUE)
data$series_time <- doubles("series_time")
indices <- matrix(doubles("indices"), nrow = length(data$obs_age))
data$index <- indices[, 1]
starts <- matrix(doubles("starts"), ncol = ncol(indices))
start <- starts[, 1]
obj <- MakeADFun(data, list(log_n = start), DLL = dll, silent = TRUE)
invisible(obj$he(start))  # the gradient's tape is made before the clock starts

# The tape is called directly: obj$fn and obj$gr add bookkeeping in R.
tape <- obj$env$f
value <- function(x) {
  height <- tape(x, order = 0)
  if (is.finite(height)) height else Inf
}
gradient <- function(x) tape(x, order = 1)

fit_one <- function(i) {
  obj$env$data$index <- indices[, i]
  tryCatch({
    best <- nlminb(starts[, i], value, gradient, if (use_hessian) obj$he, control = list(iter.max = 500, eval.max = 1000))
    variance <- diag(chol2inv(chol(obj$he(best$par)))) * obj$report(best$par)$dispersion
    c(best$par, sqrt(variance))
  }, error = function(e) rep(NaN, 2 * length(start)))
}
invisible(lapply(1:3, fit_one))

parts <- parallel::splitIndices(replicates, cores)
seconds <- system.time(
  results <- parallel::mclapply(parts, function(part) unlist(lapply(part, fit_one)), mc.cores = cores)
)[["elapsed"]]
writeBin(c(seconds, as.vector(unlist(results))), "results")
