//! Once glibc has freed a large buffer, it keeps up to 64 MB for the next. Without `unsafe`, only
//! its variable can tell it not to, and it reads that when a program starts.

use std::os::unix::process::CommandExt;
use std::process::Command;

const VARIABLE: &str = "GLIBC_TUNABLES";
const TUNABLES: &str =
    "glibc.malloc.mmap_threshold=4194304:glibc.malloc.trim_threshold=4194304:glibc.malloc.tcache_count=64";
/// glibc takes its own variable away from a program with capabilities, which would then start for ever.
const MARK: &str = "ALLOCATOR_IS_TUNED";

/// Starts this program anew in the same process, unless that is done or the user has tuned glibc.
pub fn tune() {
    let mut words = std::env::args_os();
    if cfg!(target_env = "gnu")
        && [VARIABLE, MARK].iter().all(|name| std::env::var_os(name).is_none())
        && let (Ok(program), Some(name)) = (std::env::current_exe(), words.next())
    {
        // If it fails, the daemon only uses more memory.
        drop(Command::new(program).arg0(name).args(words).envs([(VARIABLE, TUNABLES), (MARK, "1")]).exec());
    }
}
