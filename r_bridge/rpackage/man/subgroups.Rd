\name{subgroups}
\alias{subgroups}
\alias{verdict}
\alias{benefit_groups}
\alias{relearn}
\alias{at_landmark}
\alias{as_started}
\alias{scores}
\alias{values}
\alias{evaluate}
\alias{gain_over}
\alias{effect_curve}
\alias{heterogeneity}
\alias{overidentification}
\alias{tradeoff}
\alias{sensitivity}
\alias{stability}
\alias{diagnostics}
\alias{cross_check}
\alias{robust_interval}
\alias{effects.pyidid_fit}
\alias{report}
\alias{export_r}
\alias{save_rule}
\alias{load_rule}
\title{Further questions for a fit}
\description{
Each calls the method of the same name in Python, which the pyidid manual describes.
}
\usage{
verdict(fit)
subgroups(fit, by = NULL)
benefit_groups(fit, k = 4)
effect_curve(fit, covariate)
values(fit)
scores(fit)
\method{effects}{pyidid_fit}(object, ...)
evaluate(fit, rule, against = NULL)
gain_over(fit, rule)
heterogeneity(fit)
overidentification(fit)
robust_interval(fit, survival = FALSE)
tradeoff(fit, margins = NULL)
cross_check(fit, search = "rgenoud")
sensitivity(fit, ...)
stability(fit, resamples = 200)
diagnostics(fit)
relearn(fit, ...)
at_landmark(fit, t)
as_started(fit)
report(fit, path, ...)
export_r(fit, folder)
save_rule(fit, path)
load_rule(path)
}
\arguments{
  \item{fit, object}{A fit from \code{\link{idid}}.}
  \item{by, covariate}{A column's name.}
  \item{k}{The number of groups.}
  \item{rule, against}{Fixed rules, in any form that \code{reference} takes.}
  \item{survival}{Whether the interval is for survival.}
  \item{margins}{Least changes in survival.}
  \item{search}{As in \code{idid}, or \code{NULL} to compare scores alone.}
  \item{resamples}{The number of bootstrap resamples.}
  \item{t}{A landmark that was fitted.}
  \item{path, folder}{Where to write or read. A report's ending, \code{.html}, \code{.docx} or \code{.xlsx}, names its format.}
  \item{\dots}{Arguments of the Python method of the same name.}
}
\value{
A data frame; a list of them for \code{sensitivity}, \code{stability} and \code{diagnostics}; a fit for \code{relearn}, \code{as_started} and \code{at_landmark}. \code{verdict} prints the conclusion, and its \code{choice} is \code{"rule"}, \code{"everyone"}, \code{"no one"} or \code{NULL}. Its \code{arm} is the treatment that is advised for all, if one is. Its \code{rule} is the advised policy, for \code{predict}. What a table assumes is given as a message. Until it is changed, a result prints and plots as in Python.
}
\examples{
if (pyidid_available()) {
  cohort <- simulate_cohort("revised", 1000)
  fit <- idid(N ~ W1 + W2 | Z | L, cohort$data, learners = "parametric")
  print(subgroups(fit, "W1"))
  print(gain_over(fit, 1))
  relearn(fit, search = "tree", policy = ~ W1)
}
}
