# Arguments: returns file, answer file, seed, draws, warm-up, svsample|svlsample.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(stochvol))
y <- scan(arguments[1], quiet = TRUE)
set.seed(as.integer(arguments[3]))
leverage <- arguments[6] == "svlsample"
settings <- list(
  y,
  draws = as.integer(arguments[4]), burnin = as.integer(arguments[5]),
  keeptime = "last", quiet = TRUE
)

# With leverage the prior is SVLSAMPLE_PRIOR of __init__.py. The correction makes the sampler exact:
# without it, a mixture of normals stands in for log u².
settings <- c(settings, if (leverage) {
  list(
    priormu = c(0, 2), priorphi = c(1, 1), priorsigma = 1, priorrho = c(1, 1),
    expert = list(correct_model_misspecification = TRUE)
  )
} else {
  list(designmatrix = "ar0")
})
clock <- system.time(fit <- do.call(arguments[6], settings))

# Its mu is the long-run level of h, its phi is our rho, and its rho is our leverage.
drawn <- as.matrix(para(fit))
answer <- cbind(
  "mu[1]" = if (!leverage) as.vector(as.matrix(svbeta(fit))),
  "omega[1]" = drawn[, "mu"] * (1 - drawn[, "phi"]),
  "rho[1]" = drawn[, "phi"],
  "sigma[1]" = drawn[, "sigma"],
  "leverage[1]" = if (leverage) drawn[, "rho"],
  seconds = clock[["user.self"]] + clock[["sys.self"]]
)
write.csv(answer, arguments[2], row.names = FALSE)
