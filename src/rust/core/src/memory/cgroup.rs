//! The memory left by Linux's control groups, with which containers and clusters limit a job.

use super::{least, number_after, read};
use std::path::{Path, PathBuf};

/// The names that a version of the interface uses.
struct Version {
    filesystem: &'static str,
    /// The controller in the lists of groups and of mounts. Version 2 names none.
    controller: &'static str,
    /// Past `memory.high` the kernel throttles a job, which then all but stops.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The kinds of the usage that the kernel gives back on demand.
    caches: &'static [&'static str],
}

const VERSIONS: [Version; 2] = [
    Version {
        filesystem: "cgroup",
        controller: "memory",
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        caches: &["total_active_file", "total_inactive_file"],
    },
    Version {
        filesystem: "cgroup2",
        controller: "",
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        caches: &["active_file", "inactive_file", "slab_reclaimable"],
    },
];

/// Version 1 writes no limit as a number near 2⁶³.
const UNLIMITED: f64 = 1e18;

impl Version {
    fn is_among(&self, controllers: &str) -> bool {
        controllers.split(',').any(|name| name == self.controller)
    }

    /// The folders of this process's group and of those above it, as far as they are mounted.
    fn folders(&self, root: &Path, groups: &str, mounts: &str) -> Option<Vec<PathBuf>> {
        let group = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            self.is_among(controllers).then_some(Path::new(path))
        })?;
        mounts.lines().rev().find_map(|line| {
            let (mount, kind) = line.split_once(" - ")?;
            let (filesystem, options) = (kind.split(' ').next()?, kind.rsplit(' ').next()?);
            let controls = self.controller.is_empty() || self.is_among(options);
            (filesystem == self.filesystem && controls).then_some(())?;
            // A container mounts only its subtree.
            let mut paths = mount.split(' ').skip(3).map(|path| path.replace("\\040", " "));
            let below = group.strip_prefix(paths.next()?.replace("\\134", "\\")).ok()?;
            let top = root.join(paths.next()?.trim_start_matches('/'));
            Some(below.ancestors().map(|path| top.join(path)).collect())
        })
    }

    fn free_in(&self, folder: &Path) -> Option<f64> {
        let number = |file: &str| read(folder.join(file))?.trim().parse::<f64>().ok();
        let of_group = least(self.limits.iter().map(|file| number(file)));
        let stat = read(folder.join("memory.stat")).unwrap_or_default();
        // Version 1 also tells the limit of the groups above, which may not be mounted.
        let limit = least([of_group, number_after(&stat, "hierarchical_memory_limit")])?;
        let caches: f64 = self.caches.iter().filter_map(|key| number_after(&stat, key)).sum();
        let used = (number(self.usage).unwrap_or(0.0) - caches).max(0.0);
        (limit < UNLIMITED).then_some((limit - used).max(0.0))
    }
}

/// The least that any group of this process has left, in the file system at `root`.
pub fn free_memory(root: &Path) -> Option<f64> {
    let groups = read(root.join("proc/self/cgroup"))?;
    let mounts = read(root.join("proc/self/mountinfo"))?;
    least(VERSIONS.iter().map(|version| {
        least(version.folders(root, &groups, &mounts)?.iter().map(|path| version.free_in(path)))
    }))
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use std::fs;

    /// A mock file system.
    pub struct Tree(pub PathBuf);

    impl Tree {
        pub fn new(name: &str, files: &[(&str, &str)]) -> Self {
            let root = std::env::temp_dir().join(format!("fracspde-{}-{name}", std::process::id()));
            for (path, text) in files {
                let path = root.join(path);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
            Self(root)
        }
    }

    impl Drop for Tree {
        fn drop(&mut self) {
            fs::remove_dir_all(&self.0).unwrap();
        }
    }

    fn free(name: &str, groups: &str, mounts: &str, files: &[(&str, &str)]) -> Option<f64> {
        let lists = [("proc/self/cgroup", groups), ("proc/self/mountinfo", mounts)];
        free_memory(&Tree::new(name, &[&lists, files].concat()).0)
    }

    const UNIFIED: &str = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";
    const HYBRID: &str = "33 32 0:30 / /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                          36 32 0:33 / /cg/memory rw - cgroup cgroup rw,memory\n\
                          42 32 0:39 / /cg/unified rw - cgroup2 cgroup2 rw\n";
    const NO_LIMIT: &str = "9223372036854771712\n";

    #[test]
    fn the_tightest_of_nested_groups_counts_and_caches_are_free() {
        let files = [
            ("cg/job/step/task/memory.max", "max\n"),
            ("cg/job/step/memory.max", "7000\n"),
            ("cg/job/step/memory.current", "1000\n"),
            ("cg/job/memory.max", "8000\n"),
            ("cg/job/memory.current", "6000\n"),
            ("cg/job/memory.stat", "anon 5000\nfile 900\ninactive_file 600\nactive_file 200\n"),
            ("cg/other/memory.max", "1\n"),
        ];
        assert_eq!(free("nested", "0::/job/step/task\n", UNIFIED, &files), Some(2800.0));
    }

    #[test]
    fn a_throttle_counts_as_a_limit() {
        let with = |name, high, max| {
            let files =
                [("cg/memory.high", high), ("cg/memory.max", max), ("cg/memory.current", "100")];
            free(name, "0::/\n", UNIFIED, &files)
        };
        assert_eq!(with("high", "500\n", "max\n"), Some(400.0));
        assert_eq!(with("both", "500\n", "300\n"), Some(200.0));
        assert_eq!(with("neither", "max\n", "max\n"), None);
    }

    #[test]
    fn version_one_is_found_beside_version_two() {
        let files = [
            ("cg/memory/memory.limit_in_bytes", NO_LIMIT),
            ("cg/memory/slurm/job/memory.limit_in_bytes", "4000\n"),
            ("cg/memory/slurm/job/memory.usage_in_bytes", "3000\n"),
            ("cg/memory/slurm/job/memory.stat", "inactive_file 1\ntotal_inactive_file 500\n"),
            ("cg/memory/slurm/job/step/memory.limit_in_bytes", NO_LIMIT),
        ];
        let groups = "5:cpu,cpuacct:/elsewhere\n4:memory:/slurm/job/step\n0::/\n";
        assert_eq!(free("one", groups, HYBRID, &files), Some(1500.0));
        assert_eq!(free("none", "4:memory:/\n0::/\n", HYBRID, &files), None);
    }

    #[test]
    fn a_container_sees_its_group_at_the_top_and_the_limit_above_it() {
        let mounts = "9 8 0:33 /docker/abc /my\\040cg ro - cgroup cgroup rw,cpuset,memory\n";
        let files = [
            ("my cg/memory.limit_in_bytes", NO_LIMIT),
            ("my cg/memory.usage_in_bytes", "500\n"),
            ("my cg/memory.stat", "hierarchical_memory_limit 2000\n"),
        ];
        assert_eq!(free("docker", "4:cpuset,memory:/docker/abc\n", mounts, &files), Some(1500.0));
    }

    #[test]
    fn a_group_past_its_limit_has_nothing_and_nonsense_is_no_limit() {
        let files = [("cg/memory.max", "100\n"), ("cg/memory.current", "120\n")];
        assert_eq!(free("past", "0::/\n", UNIFIED, &files), Some(0.0));
        assert_eq!(free("nonsense", "::\n0\n", " - \n1 - cgroup2\n", &files), None);
    }
}
