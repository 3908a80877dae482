# The likelihood of a Gaussian HMM with a covariate on switching in depmixS4, and the median seconds that it takes to set
# the parameters and run forward and backward. The arguments are a CSV file of y and x, and a file of the parameters.
suppressMessages(library(depmixS4))
files <- commandArgs(trailingOnly = TRUE)
parameters <- scan(files[2], quiet = TRUE)
model <- depmix(y ~ 1, data = read.csv(files[1]), nstates = 3, transition = ~x)
evaluate <- function() forwardbackward(setpars(model, parameters))$logLike
times <- replicate(30, {
  began <- Sys.time()
  evaluate()
  as.numeric(Sys.time() - began, units = "secs")
})
cat(sprintf("%.10f %.6f\n", evaluate(), median(times)))
