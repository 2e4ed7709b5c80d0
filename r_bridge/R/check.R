# Redo the exported analysis. Run `Rscript check.R` in its folder; it needs survival and rgenoud.

data <- read("data")
events <- read("events")
exported <- read("scores")
rule <- read("rule")
settings <- as.list(read("settings"))

cohort <- list(
  W = numbered(data, "W"), A = data$A, L = data$L, Z = data$Z, X = data$X, died = data$J, weight = data$weight,
  propensity = data$propensity, N = data[[settings$count]], fold = as.matrix(read("folds")[-1]),
  event_row = as.integer(events$id), event_time = as.numeric(events$time)
)
scores <- parametric_scores(cohort, settings)
theirs <- as.matrix(exported[grep("^parametric_", names(exported))])
cat("Largest difference between R's parametric scores and pyidid's:\n")
print(apply(abs(theirs - scores), 2, max))

cat("\nAverage effects:\n")
average <- function(values) weighted.mean(values, data$weight)
print(rbind(
  "R, parametric" = c(count = average(scores[, 1]), survival = average(scores[, 2])),
  "pyidid, as fitted" = c(average(exported$N), average(exported$Y))
))

terms <- numbered(rule, "V")
if (ncol(terms) > 0) {
  theta <- genoud_rule(
    terms, settings$sense * exported$N, exported$Y, rule$reference, data$weight, settings, settings, settings$seed
  )
  describe <- function(treat) {
    change <- treat - rule$reference
    c(gain = average(exported$N * change), survival_gain = average(exported$Y * change), share_treated = average(treat))
  }
  cat("\nRules on the fit's scores, in sample:\n")
  print(rbind(rgenoud = describe(drop(cbind(1, terms) %*% theta) > 0), pyidid = describe(rule$decision)))
  cat("\nrgenoud's coefficients (columns.csv names them):\n")
  print(setNames(theta / sqrt(sum(theta^2)), c("Intercept", colnames(terms))))
}
