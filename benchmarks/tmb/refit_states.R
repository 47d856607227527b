# Rscript refit_states.R FOLDER DLL SCALED REPLICATES CORES: refits the replicates in FOLDER from their parent,
# one process a core. It writes the seconds taken, then each one's parameters and SSB, and their standard errors.
# With SCALED, nlminb works on a scale on which the parent's Hessian is the identity.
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
data <- arrays[setdiff(names(arrays), c("starts", "lower", "upper", "hessian", "log_n", "log_f"))]
data$observed <- arrays$observed[1, ]
parent <- arrays$starts[1, ]
obj <- MakeADFun(data, list(x = parent, log_n = arrays$log_n, log_f = arrays$log_f),
                 random = c("log_n", "log_f"), DLL = dll, silent = TRUE)
first <- obj$env$par
root <- if (args[3] == "1") solve(chol(arrays$hessian)) else diag(length(parent))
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

parts <- parallel::splitIndices(replicates, cores)
seconds <- system.time(
  results <- parallel::mclapply(parts, function(part) unlist(lapply(part, fit_one)), mc.cores = cores)
)
writeBin(c(seconds[["elapsed"]], as.vector(unlist(results))), "results")
