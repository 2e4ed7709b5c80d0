library(testthat)
library(pyidid)

test_check("pyidid")
