# The best log likelihood of a Gaussian HMM over random starts of depmixS4's EM, and the seconds that they took.
# The arguments are a file of the series, the number of states and the number of starts.
suppressMessages(library(depmixS4))
arguments <- commandArgs(trailingOnly = TRUE)
model <- depmix(y ~ 1, data = data.frame(y = scan(arguments[1], quiet = TRUE)), nstates = as.integer(arguments[2]))
control <- em.control(maxit = 200, tol = 0.01, crit = "absolute")
set.seed(1)
began <- Sys.time()
heights <- replicate(as.integer(arguments[3]), logLik(fit(model, emcontrol = control, verbose = FALSE)))
cat(sprintf("%.4f %.4f\n", max(heights), as.numeric(Sys.time() - began, units = "secs")))
