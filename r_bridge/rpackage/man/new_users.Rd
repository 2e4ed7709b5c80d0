\name{new_users}
\alias{new_users}
\alias{episodes}
\alias{claims_history}
\alias{follow_up}
\alias{time_on_drug}
\alias{provider_instrument}
\alias{period_split}
\alias{from_omop}
\alias{baseline_table}
\alias{compare_rules}
\alias{simulate_dispensings}
\alias{claims_connect}
\title{From a claims extract to a cohort}
\description{
The steps of Python's \code{pyidid.claims}, with the same arguments, which the pyidid manual describes.
\code{claims_history} is \code{history}, and \code{claims_connect} is \code{connect}.
}
\usage{
claims_connect(source, schema = NULL, vocabulary = NULL)
new_users(...)
episodes(...)
claims_history(...)
follow_up(...)
time_on_drug(...)
provider_instrument(...)
period_split(...)
from_omop(...)
baseline_table(...)
compare_rules(formula, data, ..., subset = NULL)
simulate_dispensings(...)
}
\arguments{
  \item{source}{A DuckDB file, or a folder in which each file or subfolder is a table.}
  \item{schema}{The schema that holds the tables.}
  \item{vocabulary}{The schema or folder of the OMOP model's vocabulary, if it has its own.}
  \item{formula, data, subset}{As in \code{\link{idid}}.}
  \item{\dots}{Arguments of the Python function. A table is a data frame, a table such as \code{db$fills}, or a list of them. A column's name may be bare.}
}
\value{
\code{claims_connect} gives a database with \code{$}, \code{names} and \code{close}, whose tables have \code{names},
\code{head} and \code{as.data.frame}. \code{follow_up} gives a list of \code{data} and \code{events}. The others give a
data frame, or a list that prints as in Python.
}
\examples{
if (pyidid_available()) {
  extract <- simulate_dispensings(500)
  users <- new_users(extract$fills, extract$enrolment, patients = extract$patients)
  print(users)
  head(episodes(extract$stays, among = users))

  arms <- c("metformin", "GLP-1", "SGLT2")
  extract <- simulate_dispensings(500, stopping = TRUE, drugs = 3)
  users <- new_users(extract$fills, extract$enrolment, drugs = arms)
  table(time_on_drug(users$data, extract$fills, supply = days_supply, grace = 30)$stop_reason)
}
}
