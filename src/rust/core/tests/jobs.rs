//! Jobs under the guarded allocator. There is one pool, so the cases run in turn.

use fracspde_core::allocator::Guarded;
use fracspde_core::runtime::{Job, check_interrupt, is_stranded};
use fracspde_core::{Error, Result};
use std::hint::black_box;
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: Guarded = Guarded;

fn run<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let mut job = Job::start(2, work)?;
    std::iter::repeat_with(|| job.wait(Duration::from_millis(10))).flatten().next().unwrap()
}

fn until_stopped() -> Result<()> {
    loop {
        check_interrupt()?;
        std::thread::yield_now();
    }
}

fn a_dropped_job_stops_and_none_starts_beside_it() {
    let job = Job::start(2, until_stopped).unwrap();
    assert!(matches!(run(|| Ok(())), Err(Error::Input(_))));
    drop(job);
    assert!(!is_stranded());
    assert_eq!(run(check_interrupt), Ok(()));
}

/// Blocks are taken with no estimate, and never filled, until a cap on this process is reached.
#[cfg(target_os = "linux")]
fn a_job_that_reaches_the_cap_fails_and_returns_its_memory() {
    let mut cap = libc::rlimit { rlim_cur: 2 << 30, rlim_max: 2 << 30 };
    // SAFETY: the first call only reads the structure, and the second only fills it.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &cap) }, 0);
    assert_eq!(unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut cap) }, 0);
    if cap.rlim_cur != 2 << 30 {
        return eprintln!("Left out: qemu ignores the cap, so the blocks would fill the machine.");
    }
    let take = |count: usize, bytes: usize| {
        run(move || {
            let block = |_| check_interrupt().map(|()| black_box(Vec::<u8>::with_capacity(bytes)));
            (0..count).map(block).collect::<Result<Vec<_>>>().map(|blocks| blocks.len())
        })
    };
    for bytes in [1 << 16, 1 << 20, 100 << 20] {
        assert!(matches!(take(usize::MAX, bytes), Err(Error::TooLarge(_))));
        assert!(!is_stranded());
        assert_eq!(take(8, 64 << 20), Ok(8));
    }
}

fn a_block_that_can_never_be_had_fails_only_its_job() {
    let grow = || {
        black_box(vec![0_u8; 8]).reserve(black_box(1 << 60));
        Ok(())
    };
    let allocate = || Ok(black_box(vec![0_u8; 1 << 60]).len());
    for outcome in [run(grow), run(allocate).map(drop)] {
        assert!(matches!(outcome, Err(Error::TooLarge(text)) if text.contains("restarts")));
    }
    assert!(is_stranded());
    assert_eq!(run(|| Ok(rayon::join(check_interrupt, check_interrupt))), Ok((Ok(()), Ok(()))));
}

#[test]
fn jobs_end_cleanly() {
    a_dropped_job_stops_and_none_starts_beside_it();
    #[cfg(target_os = "linux")]
    a_job_that_reaches_the_cap_fails_and_returns_its_memory();
    a_block_that_can_never_be_had_fails_only_its_job();
}
