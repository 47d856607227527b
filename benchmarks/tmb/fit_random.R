# Rscript fit_random.R FOLDER DLL USE_HESSIAN REPLICATES CORES: as fit.R, with the random effects u integrated out.
# TMB has no exact Hessian for that, so errors come from differences of gradients, as in its sdreport.
suppressMessages(library(TMB))
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
dll <- args[2]
replicates <- as.integer(args[4])
cores <- as.integer(args[5])
dyn.load(dynlib(dll))

manifest <- read.table("manifest", col.names = c("name", "whole", "columns"))
arrays <- setNames(Map(function(name, whole, columns) {
  values <- readBin(name, "double", file.size(name) / 8)
  if (whole) as.integer(values) else if (columns) matrix(values, ncol = columns, byrow = TRUE) else values
}, manifest$name, manifest$whole, manifest$columns), manifest$name)
data <- arrays[setdiff(names(arrays), c("starts", "lower", "upper", "effects"))]
data$observed <- arrays$observed[1, ]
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

parts <- parallel::splitIndices(replicates, min(cores, replicates))
seconds <- system.time(
  results <- parallel::mclapply(parts, function(part) unlist(lapply(part, fit_one)), mc.cores = cores)
)[["elapsed"]]
writeBin(c(seconds, as.vector(unlist(results))), "results")
