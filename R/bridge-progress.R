# Progress of long work. One call by the user is one task, however often it enters the core.

# The state of the outermost call into the package, which lives and ends with that call's frame.
# NULL where progress is not wanted.
current_task <- function() {
  wanted <- getOption("fracspde.progress", !isTRUE(getOption("knitr.in.progress")))
  if (!check_flag(wanted, "options(fracspde.progress)")) {
    return(NULL)
  }
  callers <- lapply(seq_len(sys.nframe()), sys.function)
  outermost <- Position(function(f) identical(environment(f), environment(current_task)), callers)
  frame <- sys.frame(outermost)
  if (is.null(frame$.task)) {
    name <- sys.call(outermost)[[1]]
    name <- if (is.function(name)) "fracspde" else sub("^.*::|\\.fracspde_.*", "", deparse(name)[1])
    frame$.task <- list2env(list(name = name, start = Sys.time()), parent = emptyenv())
    do.call(on.exit, list(as.call(list(end_task, frame$.task)), add = TRUE), envir = frame)
  }
  frame$.task
}

end_task <- function(task) if (!is.null(task$bar)) cli::cli_progress_done(task$bar)

# What a call of the bridge is doing, until it reports more.
call_activity <- function(call) {
  switch(sub("_.*", "", call),
    fit = , replay = , pilot = "evaluating the likelihood where a search starts or ends",
    derivatives = , compare = "checking the approximation", inducing = "placing inducing points",
    likelihood = , share = , chain = "evaluating the likelihood", intervals = "finding intervals",
    predict = "kriging", leave = "leaving each row out", draw = "preparing the draws",
    mesh = , transfer = "meshing", area = "measuring polygons",
    forecast = , respond = "predicting responses", "building the fields"
  )
}

show_progress <- function(task, status) {
  if (is.null(task)) {
    return(invisible())
  }
  seconds <- as.numeric(Sys.time()) - as.numeric(task$start)
  if (seconds < getOption("cli.progress_show_after", 2)) {
    return(invisible())
  }
  first <- is.null(task$bar)
  if (first) {
    task$bar <- cli::cli_progress_bar(
      format = "{cli::pb_spin} {cli::pb_status}", current = FALSE, .auto_close = FALSE
    )
  }
  text <- sprintf("%s: %s [%.0f s]", task$name, status, seconds)
  cli::cli_progress_update(id = task$bar, status = text, force = first)
  invisible()
}
