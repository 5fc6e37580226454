//! What the operating system will give this process, in bytes. `None` stands for no known limit.

use super::{cgroup, least, number_after, read};
use std::path::Path;

/// The memory that can be filled without swapping, on the machine and in any container.
pub fn free_memory() -> Option<f64> {
    linux_memory(Path::new("/"), false).or_else(native::free_memory)
}

/// The memory that can be filled before Linux kills a process. Other systems refuse or swap.
pub fn room_before_kill() -> Option<f64> {
    linux_memory(Path::new("/"), true)
}

fn linux_memory(root: &Path, with_swap: bool) -> Option<f64> {
    let info = read(root.join("proc/meminfo"))?;
    let swap = number_after(&info, "SwapFree:").filter(|_| with_swap).unwrap_or(0.0);
    let machine = number_after(&info, "MemAvailable:").map(|free| 1024.0 * (free + swap));
    least([machine, cgroup::free_memory(root)])
}

/// What can still be mapped, filled or not, under the caps on address space and data
/// (`ulimit -v` and `-d`).
pub fn room_under_caps() -> Option<f64> {
    let [space, data] = native::caps();
    space.or(data)?;
    let status = read("/proc/self/status")?;
    let left = |cap: Option<f64>, key| Some((cap? - 1024.0 * number_after(&status, key)?).max(0.0));
    least([left(space, "VmSize:"), left(data, "VmData:")])
}

/// About what faer maps on each thread for its products: twice the last cache.
pub fn product_scratch() -> f64 {
    let size = read("/sys/devices/system/cpu/cpu0/cache/index3/size");
    let kilobytes = size.and_then(|size| size.trim().strip_suffix('K')?.parse::<f64>().ok());
    2048.0 * kilobytes.unwrap_or(32768.0)
}

/// Makes new threads share the C library's heap. Otherwise glibc maps 64 MB for each, and where it
/// cannot, a page for every small block.
pub fn share_heap() {
    // SAFETY: this sets a number that glibc reads under its lock.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives the system back the free pages of the C library's heap, which glibc would keep.
pub(super) fn trim_heap() {
    // SAFETY: this takes no pointer, and glibc does it under its locks.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Smaller blocks are not worth huge pages.
pub(crate) const HUGE_BYTES: usize = 4 << 20;

/// Asks for huge pages under a block, which saves most of the faults of filling it.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub(crate) fn advise_huge_pages(block: *mut u8, size: usize) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let skipped = block.align_offset(HUGE_PAGE);
        let length = size.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: this advice changes neither the contents nor the rights of any memory.
        unsafe { libc::madvise(block.wrapping_add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(unix)]
mod native {
    pub fn caps() -> [Option<f64>; 2] {
        [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
            let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
            // SAFETY: the call only fills in the structure.
            unsafe { libc::getrlimit(resource, &mut limit) };
            (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as f64)
        })
    }

    pub fn free_memory() -> Option<f64> {
        // SAFETY: the call takes and returns plain numbers.
        let [pages, size] =
            [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
        (pages > 0 && size > 0).then(|| pages as f64 * size as f64 * free_fraction())
    }

    /// macOS keeps few pages free, and compresses others on demand. Its measure of pressure
    /// is the percentage that it could give.
    #[cfg(target_os = "macos")]
    fn free_fraction() -> f64 {
        let (mut percent, mut size) = (0_u32, size_of::<u32>());
        let (name, nothing) = (c"kern.memorystatus_level".as_ptr(), std::ptr::null_mut());
        // SAFETY: the call writes at most `size` bytes to `percent`.
        let failed =
            unsafe { libc::sysctlbyname(name, (&raw mut percent).cast(), &mut size, nothing, 0) };
        if failed == 0 && (1..=100).contains(&percent) { f64::from(percent) / 100.0 } else { 1.0 }
    }

    #[cfg(not(target_os = "macos"))]
    fn free_fraction() -> f64 {
        1.0
    }
}

#[cfg(windows)]
mod native {
    /// Windows' `MEMORYSTATUSEX`. Each pair is a total and what is available of it.
    #[repr(C)]
    #[derive(Default)]
    struct Status {
        length: u32,
        load: u32,
        physical: [u64; 2],
        commit: [u64; 2],
        address_space: [u64; 2],
        reserved: u64,
    }

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GlobalMemoryStatusEx(status: *mut Status) -> i32;
    }

    pub fn caps() -> [Option<f64>; 2] {
        [None; 2]
    }

    pub fn free_memory() -> Option<f64> {
        let mut status = Status { length: size_of::<Status>() as u32, ..Status::default() };
        // SAFETY: the call only fills in the structure, whose size it is told.
        let known = unsafe { GlobalMemoryStatusEx(&mut status) } != 0;
        known.then(|| status.physical[1].min(status.commit[1]).min(status.address_space[1]) as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory::cgroup::tests::Tree;

    const INFO: (&str, &str) =
        ("proc/meminfo", "MemTotal: 900 kB\nMemAvailable:   500 kB\nSwapFree: 100 kB\n");

    #[test]
    fn swap_delays_a_kill_but_is_not_free_memory() {
        let tree = Tree::new("swap", &[INFO]);
        assert_eq!(linux_memory(&tree.0, false), Some(512_000.0));
        assert_eq!(linux_memory(&tree.0, true), Some(614_400.0));
    }

    #[test]
    fn the_lesser_of_machine_and_container_counts() {
        for (most, free) in [("1000", 1000.0), ("9000000", 512_000.0)] {
            let group = ("proc/self/cgroup", "0::/");
            let mount = ("proc/self/mountinfo", "1 0 0:1 / /cg rw - cgroup2 none rw");
            let tree = Tree::new("lesser", &[INFO, group, mount, ("cg/memory.max", most)]);
            assert_eq!(linux_memory(&tree.0, false), Some(free));
        }
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn without_proc_the_limit_is_the_installed_memory() {
        let total = 1024.0 * number_after(&read("/proc/meminfo").unwrap(), "MemTotal:").unwrap();
        // A container may show less than the machine has.
        assert!(native::free_memory().unwrap() >= total);
    }
}
