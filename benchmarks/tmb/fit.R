# Rscript fit.R FOLDER DLL USE_HESSIAN REPLICATES CORES: fits the replicates in FOLDER, one process a core,
# and writes the seconds taken, then each one's estimates and their standard errors.
suppressMessages(library(TMB))
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
dll <- args[2]
use_hessian <- args[3] == "1"
replicates <- as.integer(args[4])
cores <- as.integer(args[5])
dyn.load(dynlib(dll))

# Each array is a file of doubles. The manifest gives its name, whether it is whole, and a matrix's columns.
manifest <- read.table("manifest", col.names = c("name", "whole", "columns"))
arrays <- setNames(Map(function(name, whole, columns) {
  values <- readBin(name, "double", file.size(name) / 8)
  if (whole) as.integer(values) else if (columns) matrix(values, ncol = columns, byrow = TRUE) else values
}, manifest$name, manifest$whole, manifest$columns), manifest$name)
data <- arrays[setdiff(names(arrays), c("starts", "lower", "upper"))]
data$observed <- arrays$observed[1, ]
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
    x <- nlminb(arrays$starts[i, ], value, gradient, if (use_hessian) obj$he,
                lower = arrays$lower, upper = arrays$upper, control = list(iter.max = 1000, eval.max = 2000))$par
    free <- x > arrays$lower & x < arrays$upper
    variance <- rep(NaN, length(x))
    variance[free] <- diag(chol2inv(chol(obj$he(x)[free, free])))
    c(x, sqrt(if (scaled) variance * obj$report(x)$dispersion else variance))
  }, error = function(e) rep(NaN, 2 * length(obj$par)))
}
invisible(lapply(1:3, fit_one))

parts <- parallel::splitIndices(replicates, cores)
seconds <- system.time(
  results <- parallel::mclapply(parts, function(part) unlist(lapply(part, fit_one)), mc.cores = cores)
)[["elapsed"]]
writeBin(c(seconds, as.vector(unlist(results))), "results")
