//! Progress bars, on standard error and only when that is a terminal. A bar vanishes when dropped.

use std::sync::LazyLock;

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A bar over bytes, with rate and time left; a running count if the total is unknown.
pub fn bytes(label: &str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => {
            "{prefix} {wide_bar} {decimal_bytes}/{decimal_total_bytes}  \
             {decimal_bytes_per_sec}  {eta} left  {msg}"
        }
        None => "{spinner} {prefix} {decimal_bytes}  {decimal_bytes_per_sec}  {wide_msg}",
    };
    add(label, total, template)
}

/// A bar over any other unit of work, with time left; a spinner if the total is unknown.
/// The caller shows its own rate with `set_message`.
pub fn steps(label: &str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{prefix} {wide_bar} {percent:>3}%  {eta} left  {msg}",
        None => "{spinner} {prefix} {elapsed}  {wide_msg}",
    };
    add(label, total, template)
}

fn add(label: &str, total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates above are valid");
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden())
        .with_style(style)
        .with_prefix(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    BARS.add(bar)
}

/// Takes the bars off the screen while `print` runs.
pub fn suspend<T>(print: impl FnOnce() -> T) -> T {
    BARS.suspend(print)
}

/// Draws no bar from now on.
pub fn hide() {
    BARS.set_draw_target(ProgressDrawTarget::hidden());
}
