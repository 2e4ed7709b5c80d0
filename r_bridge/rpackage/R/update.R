# formula() and update(), which keep a formula's parts apart.

# With the constants that it names, and without the rest of its environment, which may hold the patients.
kept_formula <- function(formula, columns) {
  if (!inherits(formula, "formula")) {
    return(tryCatch(stats::as.formula(formula, globalenv()), error = function(error) formula))
  }
  formula <- plain_formula(formula)
  named <- setdiff(all.vars(formula[[length(formula)]]), columns)
  found <- mget(named, environment(formula), ifnotfound = list(NULL), inherits = TRUE)
  environment(formula) <- list2env(Filter(Negate(is.null), found), parent = globalenv())
  formula
}

formula.pyidid_fit <- function(x, ...) {
  if (is.null(x$formula)) refuse("This fit did not keep its formula. Run idid() again to get one that does.")
  x$formula
}

updated_formula <- function(old, new) {
  if (!inherits(old, "formula")) refuse("This fit's formula is Python's, so R cannot change it. Call idid() again.")
  new <- plain_formula(stats::as.formula(new))
  parts <- formula_parts(old)
  changes <- formula_parts(new)
  # A part that the new formula leaves off stays as it was.
  for (k in seq_along(changes)) {
    before <- if (k <= length(parts)) parts[[k]] else 1
    changed <- stats::update(eval(call("~", before)), eval(call("~", changes[[k]])))
    parts[[k]] <- if ("." %in% all.vars(changes[[k]])) changed[[2]] else changes[[k]]
  }
  outcome <- if (length(new) == 3 && !identical(new[[2]], quote(.))) new[[2]] else old[[2]]
  constants <- as.list(environment(old))
  constants <- if (identical(environment(old), globalenv())) list() else constants[setdiff(names(constants), all.vars(new))]
  formula <- call("~", outcome, Reduce(function(left, right) call("|", left, right), parts))
  eval(formula, list2env(constants, parent = environment(new)))
}

update.pyidid_fit <- function(object, formula., ..., evaluate = TRUE) {
  call <- object$call
  if (is.null(call)) {
    refuse("Only a fit straight from idid() can be updated, and this one did not keep its call. Call idid() again.")
  }
  if (!missing(formula.)) call$formula <- updated_formula(object$formula, formula.)
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) && (is.null(names(changes)) || !all(nzchar(names(changes))))) {
    refuse("Name each argument that is to change, as in update(fit, t = 2).")
  }
  # NULL is a value here, as in death = NULL, and does not bring the default back.
  call <- as.list(call)
  call[names(changes)] <- changes
  if (evaluate) eval(as.call(call), parent.frame()) else as.call(call)
}
