\name{Weighted}
\alias{Weighted}
\alias{DaysLost}
\title{Endpoints that read a column of the events}
\description{
Values for the argument \code{endpoint} of \code{\link{idid}}: a sum of weights such as costs, and the time spent dead or in a stay.
}
\usage{
Weighted(by = "cost", death = 0)
DaysLost(length = "days")
}
\arguments{
  \item{by}{The column with each event's weight, or \code{NULL} for a weight of 1.}
  \item{death}{What a death adds, in the same units.}
  \item{length}{The column with each stay's length, in the unit of follow-up.}
}
\value{
A setting.
}
\examples{
Weighted(NULL, death = 2)
}
