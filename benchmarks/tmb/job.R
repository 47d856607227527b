# What the fitting scripts share. Each is run as Rscript SCRIPT FOLDER DLL VARIANT REPLICATES CORES.
suppressMessages(library(TMB))
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
dll <- args[2]
variant <- args[3] == "1"
dyn.load(dynlib(dll))

# Each array is a file of doubles. The manifest gives its name, whether it is whole, and a matrix's columns.
manifest <- read.table("manifest", col.names = c("name", "whole", "columns"))
arrays <- setNames(Map(function(name, whole, columns) {
  values <- readBin(name, "double", file.size(name) / 8)
  if (whole) as.integer(values) else if (columns) matrix(values, ncol = columns, byrow = TRUE) else values
}, manifest$name, manifest$whole, manifest$columns), manifest$name)

# The template's data, with the first replicate's observations.
data_without <- function(...) {
  data <- arrays[setdiff(names(arrays), c("starts", "lower", "upper", ...))]
  data$observed <- arrays$observed[1, ]
  data
}

# One process a core. It writes the seconds taken, then each replicate's estimates and standard errors.
fit_all <- function(fit_one) {
  replicates <- as.integer(args[4])
  cores <- min(as.integer(args[5]), replicates)
  parts <- parallel::splitIndices(replicates, cores)
  timed <- function(part) list(cpu = sum(system.time(fits <- unlist(lapply(part, fit_one)))[1:2]), fits = fits)
  seconds <- system.time(results <- parallel::mclapply(parts, timed, mc.cores = cores))[["elapsed"]]
  writeBin(c(seconds, as.vector(unlist(lapply(results, `[[`, "fits")))), "results")
  writeBin(sum(sapply(results, `[[`, "cpu")), "cpu_seconds")
}
