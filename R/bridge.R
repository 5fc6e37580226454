# The only entry to the Rust core.

# Makes a call of the bridge on the named arguments, and raises what it reports as failed.
# Ctrl-C, a time limit or an error in `watch` leaves as from any R code, once the core has stopped.
rust <- function(.call, ...) {
  request <- list(
    call = .call, arguments = list(...), threads = thread_count(), memory = memory_limit()
  )
  task <- current_task()
  watch <- function(status) {
    leave_if_cancelled()
    show_progress(task, if (nzchar(status)) status else call_activity(.call))
  }
  watch("")
  answer <- dispatch(request, watch)
  if (is.null(answer$failure)) {
    return(answer$value)
  }
  if (answer$failure == "internal") {
    abort(
      "fracspde failed internally; please report this with the call that led to it. ",
      answer$message,
      class = "fracspde_internal_error"
    )
  }
  abort(answer$message, class = paste0("fracspde_", answer$failure, "_error"))
}

# R's errors show this call. After do.call(), that of `rust()` would print all the data.
dispatch <- function(request, watch) {
  job <- NULL
  on.exit(if (!is.null(job)) .Call(wrap__end, job))
  enter(job <- .Call(wrap__start, request), request)
  while (is.character(state <- enter(.Call(wrap__wait, job)))) {
    # A Ctrl-C during the wait must be raised before `watch` can leave, or it would stay pending.
    enter(NULL)
    watch(state)
  }
  enter(.Call(wrap__take, job), bytes = state)
}

# Evaluates a `call` into Rust, out of which R must not jump. R would if it could not expand the
# `arguments` or allocate the `bytes` of the result, and on Ctrl-C during a garbage collection.
enter <- function(call, arguments = NULL, bytes = 0) {
  withCallingHandlers(.External(C_prepare, arguments, bytes + 2^13), error = function(error) {
    if (!is_time_limit(error)) abort_allocation(error)
  })
  suspendInterrupts(call)
}

# On a worker, `run_share()` names a file that appears when the caller no longer wants the result.
leave_if_cancelled <- function() {
  stop_file <- getOption("fracspde.stop.file")
  if (!is.null(stop_file) && file.exists(stop_file)) {
    signalCondition(structure(list(), class = c("fracspde_cancelled", "condition")))
  }
}

abort_allocation <- function(error) {
  abort(
    "R has no memory for the input or the result of this computation (", conditionMessage(error),
    "). Ask for less at a time, or remove large objects.",
    class = "fracspde_size_error"
  )
}

thread_count <- function() {
  threads <- getOption("fracspde.threads")
  if (is.null(threads)) {
    # Workers of a future plan have `mc.cores` set to their portion of the machine.
    cores <- getOption("mc.cores", strtoi(Sys.getenv("MC_CORES"), 10))
    return(max(1L, min(default_threads(), cores, na.rm = TRUE)))
  }
  check_count(threads, "options(fracspde.threads)", max = 1024)
}

memory_limit <- function() {
  bytes <- getOption("fracspde.memory")
  if (!is.null(bytes)) check_positive(bytes, "options(fracspde.memory)")
}

# The limits that parallelly reads. The core reads those of the machine and its control group.
core_limits <- c(
  "Slurm", "SGE", "PBS", "LSF", "PJM", "BiocParallel", "Bioconductor", "_R_CHECK_LIMIT_CORES_",
  "OMP_THREAD_LIMIT", "fallback", "custom"
)

# Of the variables that parallelly reads, a session may change these. A scheduler's are constant.
limit_variables <- c("OMP_THREAD_LIMIT", "_R_CHECK_LIMIT_CORES_", "BIOCPARALLEL_WORKER_NUMBER")

# The cores that this process may use. R CMD check allows two. parallelly takes longer than a small
# job, so it is asked again only when a setting has changed.
default_threads <- local({
  known <- granted <- NULL
  function() {
    hooks <- lapply(paste0("parallelly.availableCores.", c("fallback", "custom")), getOption)
    settings <- list(Sys.getenv(limit_variables), hooks)
    if (!identical(settings, known)) {
      ask <- function() parallelly::availableCores(methods = core_limits, default = 1024L)
      granted <<- or_else(suppressWarnings(ask()))
      known <<- settings
    }
    min(machine_cores(), granted, if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) 2L)
  }
})

machine_cores <- function() enter(.Call(wrap__cores))

sparse_from_rust <- function(slots) {
  methods::new("dgCMatrix", Dim = slots$dim, p = slots$p, i = slots$i, x = slots$x)
}

# Any matrix, compressed by rows with indices from one.
sparse_to_rust <- function(x) {
  rows <- general_sparse(Matrix::t(x))
  list(rows = nrow(x), cols = ncol(x), start = rows@p + 1L, index = rows@i + 1L, values = rows@x)
}
