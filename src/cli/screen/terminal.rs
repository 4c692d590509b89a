//! Borrows the terminal, and gives it back on every way out: a return, an error, a signal or a panic.

use std::fs::File;
use std::io::{self, BufWriter};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ratatui::Frame;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::{cursor, execute, terminal};

use crate::cli::{Usage, held};

const DEVICE: &str = if cfg!(windows) { "CONOUT$" } else { "/dev/tty" };

static BORROWED: AtomicBool = AtomicBool::new(false);

pub struct Terminal {
    screen: ratatui::Terminal<CrosstermBackend<BufWriter<File>>>,
    hung_up: Arc<AtomicBool>,
    _loan: Loan,
}

/// Gives the terminal back when dropped, also if opening gets only half way.
struct Loan;

impl Drop for Loan {
    fn drop(&mut self) {
        give_back();
    }
}

fn open_device() -> io::Result<File> {
    File::options().read(true).write(true).open(DEVICE)
}

fn give_back() {
    if BORROWED.swap(false, Ordering::Relaxed) {
        // If these fail the terminal is gone, and there is nothing to restore.
        let _ = terminal::disable_raw_mode();
        let _ = match open_device() {
            Ok(mut device) => execute!(device, terminal::LeaveAlternateScreen, cursor::Show)
                .and(held::end(&mut device)),
            Err(_) => held::end(&mut io::sink()),
        };
    }
}

impl Terminal {
    pub fn open() -> anyhow::Result<Self> {
        let Ok(mut device) = open_device() else {
            return Err(Usage("--tui needs a terminal; leave it out, or use --json".into()).into());
        };
        let hung_up = Arc::new(AtomicBool::new(false));
        #[cfg(unix)]
        signal_hook::flag::register(signal_hook::consts::SIGHUP, hung_up.clone())?;
        let report_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            report_panic(panic);
        }));

        BORROWED.store(true, Ordering::Relaxed);
        let loan = Loan;
        held::begin();
        terminal::enable_raw_mode()?;
        execute!(
            device,
            terminal::EnterAlternateScreen,
            terminal::Clear(terminal::ClearType::All)
        )?;
        Ok(Self {
            screen: ratatui::Terminal::new(CrosstermBackend::new(BufWriter::new(device)))?,
            hung_up,
            _loan: loan,
        })
    }

    pub fn draw(&mut self, render: impl FnOnce(&mut Frame)) -> io::Result<()> {
        if BORROWED.load(Ordering::Relaxed) {
            self.screen.draw(render)?;
        }
        Ok(())
    }

    pub fn is_hung_up(&self) -> bool {
        self.hung_up.load(Ordering::Relaxed)
    }
}
