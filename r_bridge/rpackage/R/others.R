# Other outcomes and negative controls.

on_kinds <- function(name, fit, events, by, ...) ask(fit, name, with_categories(events, by), by, ...)

outcomes <- function(fit, events, by, ...) on_kinds("outcomes", fit, events, column_or(by, substitute(by), names(events)), ...)

negative_controls <- function(fit, events, by, ...) {
  on_kinds("negative_controls", fit, events, column_or(by, substitute(by), names(events)), ...)
}
