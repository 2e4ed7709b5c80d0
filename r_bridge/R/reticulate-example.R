# Calling pyidid from R. Set RETICULATE_PYTHON to the Python that has pyidid, then run this with Rscript.
pyidid <- reticulate::import("pyidid", convert = FALSE)
to_r <- reticulate::py_to_r

# A simulated cohort, standing in for your own data frame.
cohort <- data.frame(to_r(pyidid$simulate("revised", 2000L, seed = 1L)$data$to_dict("list")))

# as.list passes plain columns, which works with any pairing of reticulate and pandas.
fit <- pyidid$idid("N ~ W1 + W2 | Z | L", as.list(cohort), learners = "parametric")
cat(reticulate::py_str(fit), "\n")

cohort$treat <- to_r(fit$predict(as.list(cohort))$tolist())
cat("treated:", sum(cohort$treat), " gain:", to_r(fit$gain$estimate), "\n")
