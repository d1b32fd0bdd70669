# Arguments: returns file, answer file, seed, garch|gjr, normal|student, ml|mcmc, draws, warm-up,
# and then a name, a mean and an sd for each normal prior.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(MSGARCH))
y <- scan(arguments[1], quiet = TRUE)
set.seed(as.integer(arguments[3]))
priors <- matrix(arguments[-(1:8)], nrow = 3)
named <- function(row) as.list(setNames(as.numeric(priors[row, ]), priors[1, ]))
spec <- CreateSpec(
  prior = list(mean = named(2), sd = named(3)),
  variance.spec = list(model = c(garch = "sGARCH", gjr = "gjrGARCH")[[arguments[4]]]),
  distribution.spec = list(distribution = c(normal = "norm", student = "std")[[arguments[5]]]),
  switch.spec = list(K = 2)
)

if (arguments[6] == "ml") {
  clock <- system.time(fit <- FitML(spec, y))
  answer <- cbind(t(fit$par), log_likelihood = fit$loglik)
} else {
  sizes <- list(nmcmc = as.integer(arguments[7]), nburn = as.integer(arguments[8]), nthin = 1L)
  clock <- system.time(fit <- FitMCMC(spec, y, ctr = sizes))
  answer <- as.matrix(fit$par)
}

ours <- c(
  "^alpha0_(.)" = "omega[\\1]", "^alpha1_(.)" = "alpha1[\\1]", "^alpha2_(.)" = "gamma1[\\1]",
  "^beta_(.)" = "beta1[\\1]", "^nu_(.)" = "nu[\\1]", "^P_(.)_(.)" = "p[\\1,\\2]"
)
for (theirs in names(ours)) colnames(answer) <- sub(theirs, ours[[theirs]], colnames(answer))
answer <- cbind(answer, seconds = clock[["user.self"]] + clock[["sys.self"]])
write.csv(answer, arguments[2], row.names = FALSE)
