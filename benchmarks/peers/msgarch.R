# Arguments: returns file, answer file, seed, garch|gjr, normal|student, ml|mcmc, draws, warm-up,
# and then, if any are given, each parameter's name, start, and normal prior's mean and sd (or nan).
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(MSGARCH))
y <- scan(arguments[1], quiet = TRUE)
set.seed(as.integer(arguments[3]))
given <- matrix(arguments[-(1:8)], nrow = 4)
named <- function(row) setNames(as.numeric(given[row, ]), given[1, ])[given[row, ] != "nan"]
spec <- CreateSpec(
  prior = list(mean = as.list(named(3)), sd = as.list(named(4))),
  variance.spec = list(model = c(garch = "sGARCH", gjr = "gjrGARCH")[[arguments[4]]]),
  distribution.spec = list(distribution = c(normal = "norm", student = "std")[[arguments[5]]]),
  switch.spec = list(K = 2)
)

if (arguments[6] == "ml") {
  clock <- system.time(fit <- FitML(spec, y))
  answer <- cbind(t(fit$par), log_likelihood = fit$loglik)
} else {
  sizes <- list(nmcmc = as.integer(arguments[7]), nburn = as.integer(arguments[8]), nthin = 1L)
  if (ncol(given)) sizes$par0 <- named(2)[spec$label]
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
