# Rscript compile.R FOLDER NAME FRAMEWORK: builds FOLDER/NAME_FRAMEWORK.cpp.
args <- commandArgs(trailingOnly = TRUE)
setwd(args[1])
# R's own flags come last on the command line, so they are replaced rather than added to.
writeLines(paste0(c("CXXFLAGS", "CXX14FLAGS", "CXX17FLAGS"), " = -O3 -march=native -w"), "Makevars.user")
Sys.setenv(R_MAKEVARS_USER = file.path(getwd(), "Makevars.user"))
quit(status = TMB::compile(paste0(args[2], "_", args[3], ".cpp"), framework = args[3], safebounds = FALSE))
