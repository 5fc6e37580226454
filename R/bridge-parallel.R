# Work that can be shared out on the user's future plan.

# A plan without a bound on its workers, such as a job scheduler, gets work in this many shares.
most_shares <- 32

# A user who has set a plan has loaded future, so it is never loaded here.
worker_count <- function() {
  if (!isNamespaceLoaded("future")) {
    return(1L)
  }
  workers <- future::nbrOfWorkers()
  if (is.finite(workers)) workers else most_shares
}

# Splits 1:count into consecutive shares, one for each worker, of at least `least` numbers.
share_out <- function(count, least = 1) {
  shares <- min(worker_count(), count %/% least)
  if (shares <= 1) list(seq_len(count)) else parallel::splitIndices(count, shares)
}

# `work(item, ...)` for each item, as a list. The items must not depend on each other or on R's
# random stream. `work` must be a function of the package: a closure would take its frame along.
distribute <- function(items, work, ...) {
  shares <- share_out(length(items))
  if (length(shares) == 1) {
    return(lapply(items, work, ...))
  }
  settings <- list(
    fracspde.threads = max(1L, thread_count() %/% length(shares)), fracspde.memory = memory_limit(),
    fracspde.way = getOption("fracspde.way"), fracspde.progress = FALSE
  )
  # The globals are large because the data are, so future's limit on their size is lifted.
  before <- options(future.globals.maxSize = getOption("future.globals.maxSize", Inf))
  on.exit(options(before))
  futures <- list()
  stop_file <- tempfile("fracspde-stop-")
  on.exit(stop_workers(futures, stop_file), add = TRUE)
  start <- function(share) {
    job <- list(
      run = run_share, items = items[share], work = work, arguments = list(...), options = settings,
      stop_file = stop_file, host = Sys.info()[["nodename"]]
    )
    future::future(quote(job$run(job)),
      substitute = FALSE, globals = list(job = job), packages = "fracspde", seed = NULL
    )
  }
  found <- tryCatch(FutureError = abort_worker, {
    for (share in shares) futures <- c(futures, list(start(share)))
    collect(futures)
  })
  futures <- list()
  do.call(c, found)
}

abort_worker <- function(error) {
  abort(
    "A worker of the `future` plan died or could not be reached; it may have run out of memory. ",
    "Set the plan again, or use `future::plan(\"sequential\")`. The cause: ",
    conditionMessage(error),
    class = "fracspde_worker_error"
  )
}

# Ctrl-C in a terminal reaches the workers too. They must still answer, or the plan would wait for
# them for ever.
run_share <- function(job) {
  # Only the workers on the caller's machine share its cores.
  if (job$host != Sys.info()[["nodename"]]) job$options$fracspde.threads <- default_threads()
  before <- options(c(job$options, fracspde.stop.file = job$stop_file))
  on.exit(options(before))
  stopped <- function(...) {
    abort("A worker of the `future` plan was interrupted.", class = "fracspde_worker_error")
  }
  tryCatch(
    do.call(lapply, c(list(job$items, job$work), job$arguments), quote = TRUE),
    interrupt = stopped, fracspde_cancelled = stopped
  )
}

# The seconds for which a caller that leaves early waits for its workers.
stop_patience <- 3

# Workers that see this machine's files stop when `stop_file` appears, and stay ready for more work.
# Others are interrupted, where the plan and the version of future can do that.
stop_workers <- function(futures, stop_file) {
  if (length(futures) == 0) {
    return(invisible())
  }
  file.create(stop_file, showWarnings = FALSE)
  running <- function(future) {
    # Taking the result frees the worker.
    tryCatch(FutureError = function(e) FALSE, {
      !is_resolved(future) || is.null(future::result(future))
    })
  }
  deadline <- Sys.time() + stop_patience
  while (length(futures <- Filter(running, futures)) > 0 && Sys.time() < deadline) Sys.sleep(0.01)
  if (length(futures) == 0) {
    unlink(stop_file)
  } else if ("cancel" %in% getNamespaceExports("future")) {
    getExportedValue("future", "cancel")(futures)
  }
}

# An interrupt in the middle of a worker's answer would leave the rest of it in the connection.
is_resolved <- function(future) suspendInterrupts(future::resolved(future))

collect <- function(futures) {
  task <- current_task()
  values <- vector("list", length(futures))
  for (at in seq_along(futures)) {
    while (!is_resolved(futures[[at]])) {
      show_progress(task, paste(at - 1, "of", length(futures), "parts done"))
      Sys.sleep(0.01)
    }
    values[[at]] <- future::value(futures[[at]])
  }
  values
}

# Calls the core once for each of the `shares`, which hold the arguments that differ. `shared` holds
# the others.
rust_shares <- function(call, shares, shared) {
  distribute(shares, rust_share, call = call, shared = shared)
}

rust_share <- function(share, call, shared) do.call(rust, c(call, share, shared))
