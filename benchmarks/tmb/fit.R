# Rscript fit.R BUILD_FOLDER PROBLEM.json RESULT.json. Times the tapes, the fit and the standard errors.
suppressMessages({library(TMB); library(Matrix)})
arguments <- commandArgs(TRUE)
setwd(arguments[1])
invisible(compile("pcrw.cpp", flags = "-O3 -march=native", framework = "TMBad"))
dyn.load(dynlib("pcrw"))
problem <- jsonlite::fromJSON(arguments[2])
data <- c(problem$arrays, lapply(problem$matrices, function(m) {
  sparseMatrix(m$row, m$col, x = m$data, dims = m$shape, index1 = FALSE, repr = "T")
}), with_data = 1L)
start <- c(problem$start, list(field = 0 * data$mass, beta = 0 * data$duration))

used <- system.time({
  model <- MakeADFun(data, start, random = c("field", "beta"), DLL = "pcrw", silent = TRUE)
  model <- normalize(model, flag = "with_data")
  optimum <- nlminb(model$par, model$fn, model$gr, control = list(rel.tol = 1e-7))
  report <- sdreport(model, getReportCovariance = FALSE)
})
seconds <- used[["user.self"]] + used[["sys.self"]]
jsonlite::write_json(list(
  seconds = seconds, nll = optimum$objective, estimate = as.list(optimum$par),
  std_error = as.list(sqrt(diag(report$cov.fixed))), version = as.character(packageVersion("TMB"))
), arguments[3], auto_unbox = TRUE, digits = NA)
