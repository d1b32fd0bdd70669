# Arguments: returns file, answer file, seed, draws, warm-up.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(stochvol))
y <- scan(arguments[1], quiet = TRUE)
set.seed(as.integer(arguments[3]))

clock <- system.time(
  fit <- svsample(
    y,
    draws = as.integer(arguments[4]), burnin = as.integer(arguments[5]),
    designmatrix = "ar0", keeptime = "last", quiet = TRUE
  )
)

# Its mu is the long-run level of h, and its phi is our rho.
drawn <- as.matrix(para(fit))
answer <- cbind(
  "mu[1]" = as.vector(as.matrix(svbeta(fit))),
  "omega[1]" = drawn[, "mu"] * (1 - drawn[, "phi"]),
  "rho[1]" = drawn[, "phi"],
  "sigma[1]" = drawn[, "sigma"],
  seconds = clock[["user.self"]] + clock[["sys.self"]]
)
write.csv(answer, arguments[2], row.names = FALSE)
