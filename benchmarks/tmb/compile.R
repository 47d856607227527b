# Rscript compile.R FOLDER FRAMEWORK: builds FOLDER/spa_FRAMEWORK.cpp.
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
# R's own flags come last on the command line, so they are replaced rather than added to.
writeLines(paste0(c("CXXFLAGS", "CXX14FLAGS", "CXX17FLAGS"), " = -O3 -march=native -w"), "Makevars.user")
Sys.setenv(R_MAKEVARS_USER = file.path(getwd(), "Makevars.user"))
quit(status = TMB::compile(paste0("spa_", args[2], ".cpp"), framework = args[2], safebounds = FALSE))
