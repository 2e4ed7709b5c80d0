\name{between}
\alias{between}
\title{Two of several treatments}
\description{
Gives two of a fit's \code{arms} as an ordinary two-arm fit for everybody, from the same scores with no refit.
\code{\link{subgroups}}, \code{effect_curve}, \code{sensitivity} and the like take that fit.
}
\usage{
between(fit, arm, comparator, ...)
}
\arguments{
  \item{fit}{A fit from \code{\link{idid}}.}
  \item{arm, comparator}{Two levels of the treatment.}
  \item{\dots}{For another package's \code{between}.}
}
\details{
\pkg{dplyr} and \pkg{data.table} have a function of this name. If this one masks theirs, it hands them anything that is
not a fit. If theirs masks this one, write \code{pyidid::between}.
}
\value{
A fit: see \code{\link{pyidid_fit}}.
}
\examples{
if (pyidid_available()) {
  plants <- idid(weight ~ 1, PlantGrowth, treatment = "group", arms = c("ctrl", "trt1", "trt2"),
                 propensity = c(1, 1, 1) / 3, time = NULL, maximize = TRUE, learners = "parametric")
  print(between(plants, "trt2", "trt1")$effect)
}
}
