//! `--tui`: the live screen.
//!
//! It is drawn on a thread of its own, from views that are dropped when it is behind, so a slow or
//! frozen terminal never holds up a sample. It draws on the terminal itself, which leaves standard
//! output free for data.

mod panels;
mod terminal;
mod view;

use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use polarline::phy::Profile;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use super::{held, interrupt};
use terminal::Terminal;
use view::Scene;
pub use view::View;

/// The line time between views.
const VIEW_S: f64 = 0.1;
/// The longest that a key or a signal waits to be noticed.
const PATIENCE: Duration = Duration::from_millis(30);

/// The screen, for as long as this lives or until the user stops the command.
pub struct Screen {
    views: Option<Sender<View>>,
    painter: Option<JoinHandle<()>>,
    opened: Instant,
    due_s: f64,
}

impl Screen {
    /// Takes over the terminal. `q`, Escape and Ctrl-C raise [`interrupt::flag`].
    pub fn open(title: String, profile: &Profile) -> anyhow::Result<Self> {
        interrupt::flag();
        let mut terminal = Terminal::open()?;
        let scene = Scene::new(title, profile.clone());
        let (views, received) = crossbeam_channel::bounded(4);
        let painter = std::thread::spawn(move || {
            let painted = paint(&mut terminal, scene, &received);
            drop(terminal);
            if let Err(error) = painted {
                tracing::warn!("the terminal is gone: {error}");
                interrupt::flag().store(true, Ordering::Relaxed);
            }
        });
        Ok(Self {
            views: Some(views),
            painter: Some(painter),
            opened: Instant::now(),
            due_s: 0.0,
        })
    }

    /// Shows a `view` of the line at `seconds`, if one is due. It never waits.
    pub fn offer(&mut self, seconds: f64, view: impl FnOnce() -> View) {
        if let Some(views) = self.views.as_ref().filter(|_| seconds >= self.due_s) {
            self.due_s = ((seconds / VIEW_S).floor() + 1.0) * VIEW_S;
            // A full channel means that the terminal is behind, and then a view is best lost.
            let _ = views.try_send(view());
        }
    }

    /// Slows a simulation or a recording to real time, so that it can be watched.
    pub fn wait_until(&self, seconds: f64) {
        let ahead_s = seconds - self.opened.elapsed().as_secs_f64();
        if ahead_s > 0.005 {
            std::thread::sleep(Duration::from_secs_f64(ahead_s.min(1.0)));
        }
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.views = None;
        if let Some(painter) = self.painter.take() {
            // A panic there has restored the terminal and shown its message already.
            let _ = painter.join();
        }
    }
}

/// Leaves as soon as a stop is asked for, since a second Ctrl-C would end the process on the spot.
fn paint(terminal: &mut Terminal, mut scene: Scene, views: &Receiver<View>) -> std::io::Result<()> {
    let mut is_stale = true;
    while interrupt::check().is_ok() {
        if std::mem::take(&mut is_stale) {
            scene.message = held::latest_line();
            terminal.draw(|frame| panels::draw(frame, &scene))?;
        }
        match views.recv_timeout(PATIENCE) {
            Ok(view) => {
                scene.add(view);
                is_stale = true;
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break,
        }
        let mut stop = terminal.is_hung_up();
        while !stop && event::poll(Duration::ZERO)? {
            is_stale = true;
            if let Event::Key(key) = event::read()? {
                let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
                stop = matches!(key.code, KeyCode::Char('q' | 'Q') | KeyCode::Esc)
                    || (is_control && matches!(key.code, KeyCode::Char('c' | '\\')));
            }
        }
        interrupt::flag().fetch_or(stop, Ordering::Relaxed);
    }
    Ok(())
}
