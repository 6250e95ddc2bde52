# Time the R packages that are installed, on the jobs of workloads.py.
# Arguments: a folder with large.csv and small.csv, then the workloads wanted.
# Prints workload,peer,version,CPU seconds,figure,replicates behind that figure.
arguments <- commandArgs(trailingOnly = TRUE)

measure <- function(workload, peer, job, trials = 0) {
  if (!(workload %in% arguments[-1]) || !suppressMessages(requireNamespace(peer, quietly = TRUE))) return()
  seconds <- function(calls) sum(system.time(for (i in seq_len(calls)) figure <<- job())[1:2]) / calls
  figure <- NA
  best <- seconds(1)
  calls <- ceiling(0.3 / max(best, 1e-3))
  if (best < 4) for (attempt in 1:3) best <- min(best, seconds(calls))
  cat(workload, peer, as.character(packageVersion(peer)), best / max(trials, 1),
      format(as.numeric(figure), digits = 15), paste0(trials, "\n"), sep = ",")
}
shared <- function(name) read.csv(file.path(arguments[1], name))

delayedAssign("large", shared("large.csv"))
if (any(grepl("1e6", arguments))) invisible(large)
small <- shared("small.csv")
combo <- function(d) abs(FastSurvival::maxcombo_fast(d$duration, d$event, d$group, control = 0)[["statistic"]])
measure("logrank_1e6", "survival", function() survival::survdiff(survival::Surv(duration, event) ~ group, large)$chisq)
measure("logrank_1e6", "FastSurvival", function() FastSurvival::survdiff_fast(large$duration, large$event, large$group, control = 0))
measure("maxcombo_1e6", "FastSurvival", function() combo(large))
measure("maxcombo_500", "FastSurvival", function() combo(small))
large <- NULL

rate <- log(2) / 12
control <- c(rate, rate)
experimental <- rate * c(1, 0.65)
events <- c(175, 263, 350)

fast_power <- function(trials, test) {
  subjects <- FastSurvival::simdata_fast(nsim = trials, n = c(250, 250), a.time = c(0, 20), a.rate = 25,
    e.hazard = list(control, experimental), e.time = c(0, 4, Inf), d.hazard = list(0.001, 0.001), seed = 1)
  rows <- FastSurvival::analysis_fast(subjects, control = 1, event.looks = events, stat = test, side = 1)
  mean(rows[rows$look == 3, paste0(test, ".p")] <= 0.025)
}
measure("simulate_logrank", "FastSurvival", function() fast_power(4000, "logrank"), trials = 4000)
measure("simulate_maxcombo", "FastSurvival", function() fast_power(200, "maxcombo"), trials = 200)

trial <- list(kMax = 3, accrualIntensity = 25, piecewiseSurvivalTime = c(0, 4), lambda1 = experimental,
              lambda2 = control, gamma1 = 0.001, gamma2 = 0.001)
measure("simulate_logrank", "lrstat", trials = 4000, function() {
  size <- if (packageVersion("lrstat") >= "0.3") list(n = 500, nthreads = 1) else list(accrualDuration = 20)
  run <- list(criticalValues = c(9, 9, qnorm(0.975)), plannedEvents = events, maxNumberOfIterations = 4000, seed = 1)
  do.call(lrstat::lrsim, c(trial, size, run))$overview$overallReject
})
measure("size_sequential", "lrstat", function() {
  plan <- list(beta = 0.1, informationRates = c(0.5, 0.75, 1), typeAlphaSpending = "sfOF", typeBetaSpending = "sfHSD",
               parameterBetaSpending = -2, accrualDuration = NA, followupTime = 16, rho2 = 1)
  do.call(lrstat::lrsamplesize, c(trial, plan))$resultsUnderH1$overallResults$numberOfSubjects
})
measure("size_maxcombo", "nphPower", function() {
  nphPower::pwr2n.NPH(entry = 20, fup = 16, Wlist = nphPower::gen.wgt("Maxcombo"), summary = FALSE,
    CtrlHaz = function(t) rep(rate, length(t)), hazR = function(t) ifelse(t <= 4, 1, 0.65))$totalN
})
measure("size_sequential_maxcombo", "gsDesign2", function() {
  design <- gsDesign2::gs_design_combo(
    data.frame(stratum = "All", duration = 20, rate = 25),
    data.frame(stratum = "All", duration = c(4, 1000), fail_rate = rate, hr = c(1, 0.65), dropout_rate = 0.001),
    fh_test = data.frame(rho = 0, gamma = c(0, 0, 0, 0.5, 0.5, 0.5), tau = -1, test = c(1, 1, 1, 2, 2, 2),
                         analysis = 1:3, analysis_time = c(20, 28, 36)),
    alpha = 0.025, beta = 0.1,
    upper = gsDesign2::gs_spending_combo, upar = list(sf = gsDesign::sfLDOF, total_spend = 0.025),
    lower = gsDesign2::gs_spending_combo, lpar = list(sf = gsDesign::sfHSD, param = -20, total_spend = 0.1))
  max(design$analysis$n)
})
measure("bounds", "gsDesign", function() {
  max(gsDesign::gsDesign(k = 5, test.type = 4, sfu = gsDesign::sfLDOF, sfl = gsDesign::sfHSD, sflpar = -2)$n.I)
})
measure("bounds", "lrstat", function() {
  design <- lrstat::getDesign(beta = 0.1, theta = 1, kMax = 5, typeAlphaSpending = "sfOF",
                              typeBetaSpending = "sfHSD", parameterBetaSpending = -2)
  design$overallResults$information / (qnorm(0.975) + qnorm(0.9))^2
})
