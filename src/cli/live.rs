//! What the commands that run a modem on a device share: opening it, and showing how it goes.

use crossbeam_channel::Receiver;
use indicatif::ProgressBar;
use polarline::device::{Counters, Transmit};
use polarline::link::{Application, ApplicationError, LinkConfig, LinkError, Progress};
use polarline::measure::perf::PerfError;
use polarline::runtime::{self, Ending, RunError, Update};
use polarline::transfer::TransferError;

use super::device_args::DeviceArgs;
use super::interrupt::{self, Interrupted};
use super::options::LevelArgs;
use super::screen::{Screen, View};
use super::tuning::TuningArgs;
use super::{output, progress};

const NOTHING_HEARD: &str = "No frame of the peer's was heard. If it is running, see its log, or run \
    `polarline calibrate` at both ends to find the cause.";

#[derive(clap::Args)]
pub struct LiveArgs {
    #[command(flatten)]
    pub device: DeviceArgs,
    #[command(flatten)]
    pub level: LevelArgs,
    /// Show a live screen: waterfall, SNR and bits per carrier, constellation, goodput
    #[arg(long)]
    pub tui: bool,
    #[command(flatten)]
    tuning: TuningArgs,
}

/// Whether an application gave up because nobody answered its call.
fn is_unanswered(cause: &ApplicationError) -> bool {
    let cause = match (cause.downcast_ref(), cause.downcast_ref()) {
        (Some(TransferError::Link(cause)), _) | (_, Some(PerfError::Link(cause))) => Some(cause),
        _ => cause.downcast_ref(),
    };
    matches!(cause, Some(LinkError::NoAnswer { .. }))
}

/// Fails if the user stopped the run before its work was done.
pub fn completed(ending: Ending) -> Result<(), Interrupted> {
    match ending {
        Ending::Done => Ok(()),
        _ => Err(Interrupted),
    }
}

impl LiveArgs {
    /// Whether samples come from standard input or go to standard output.
    pub fn uses_standard_streams(&self) -> bool {
        self.device.uses_standard_streams()
    }

    /// Runs `application` on the device until it is done or the user stops it.
    pub fn run(
        &self,
        link: LinkConfig,
        application: &mut dyn Application,
    ) -> anyhow::Result<Ending> {
        let profile = self.device.profile.load()?;
        let transmit = if link.calls {
            Transmit::Required
        } else {
            Transmit::IfAble
        };
        let mut device = self.device.open_for_link(&profile, transmit)?;
        let title = self.device.device.to_string();
        let screen = self
            .tui
            .then(|| Screen::open(title, &profile))
            .transpose()?;
        let mut modem = self
            .tuning
            .modem(profile, link, device.rate_hz(), self.level.level_db)?;
        tracing::info!(
            "running on {} at {} Hz",
            self.device.device,
            modem.rate_hz()
        );

        // A terminal can block, so it is drawn on from a thread of its own.
        let ending = std::thread::scope(|scope| {
            let (sender, updates) = crossbeam_channel::bounded(1);
            scope.spawn(|| match screen {
                Some(screen) => feed_screen(screen, updates),
                None => draw_bars(updates),
            });
            runtime::run(
                &mut *device,
                &mut modem,
                application,
                interrupt::flag(),
                &mut |update| _ = sender.try_send(update),
            )
        });
        let counters = device.counters();
        if counters != Counters::default() {
            output::note(format!("The device had {counters}."));
        }
        let stats = modem.link().stats();
        // The hint is a guess, so it must not follow a cause that has been named.
        if matches!(&ending, Err(RunError::Application(cause)) if is_unanswered(cause))
            && stats.frames_heard == 0
            && stats.frames_sent > 1
            && !output::has_warned()
        {
            output::note(NOTHING_HEARD);
        }
        Ok(ending?)
    }
}

fn feed_screen(mut screen: Screen, updates: Receiver<Update>) {
    for update in updates {
        let overruns = update.counters.overruns + update.counters.underruns;
        let seconds = update.snapshot.seconds;
        screen.offer(seconds, || {
            View::of_modem(update.snapshot, update.progress, overruns)
        });
    }
}

/// Shows a bar for the transfer under way, or else a spinner with the link's state.
fn draw_bars(updates: Receiver<Update>) {
    let mut shown: Option<(Option<Progress>, ProgressBar)> = None;
    for update in updates {
        let subject = update
            .progress
            .clone()
            .map(|progress| Progress::new(progress.label, 0, progress.total_bytes));
        shown.take_if(|(old, _)| *old != subject);
        let (_, bar) = shown.get_or_insert_with(|| (subject, new_bar(update.progress.as_ref())));
        // A step back, however small, would make the bar forget its rate.
        let done_bytes = update
            .progress
            .as_ref()
            .map_or(0, |progress| progress.done_bytes);
        bar.set_position(done_bytes.max(bar.position()));
        bar.set_message(state(&update));
    }
}

fn new_bar(progress: Option<&Progress>) -> ProgressBar {
    let Some(progress) = progress else {
        return progress::steps("", None);
    };
    // What a resumed transfer already holds must not count towards its rate.
    let bar = progress::bytes(&progress.label, progress.total_bytes);
    bar.set_position(progress.done_bytes);
    bar.reset_eta();
    bar
}

fn state(
    Update {
        snapshot, counters, ..
    }: &Update,
) -> String {
    let link = match &snapshot.report {
        Some(report) if snapshot.connected => format!("SNR {:.0} dB", report.band_snr_db()),
        _ => format!(
            "no peer yet, input at {:.0} dB",
            snapshot.monitor.input_level_db
        ),
    };
    if *counters == Counters::default() {
        link
    } else {
        format!("{link}, {counters}")
    }
}
