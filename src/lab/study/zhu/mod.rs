//! Zhu, Xiang and Zhang: the cost of their three-factor login beside our handshakes, and how each
//! recovers from a lost message.

mod paper;

use rand::RngExt;

use super::table::{Cell, Plot};
use super::{Setup, Study, Table};
use crate::lab::LabError;
use crate::lab::report::chart::Scale;
use crate::line::{Conditions, Line, Wire};
use crate::link::{Credentials, Identity, Key, LinkConfig, Modem, ModemConfig, Peers};
use crate::phy::{Event, Frame, Profile, Receiver, ReceiverOptions, Robustness};
use paper::{CATCH_UP, Parties};

pub(super) const STUDY: Study = Study {
    name: "zhu",
    title: "A three-factor login by hashing alone, beside polarline's handshakes",
    source: "Zhu, Xiang and Zhang, A Light and Anonymous Three-Factor Authentication Protocol for Wireless Sensor Networks",
    claims: &[
        "a login takes four messages and 2,048 bits",
        "no lost message puts the parties out of step",
    ],
    parts: &[costs, recovery],
};

const PAPER: &str = "the paper's";
const SNR_DB: f64 = 20.0;
const LATENCY_MS: f64 = 10.0;
/// A call that has not delivered its byte by then has failed.
const LIMIT_S: f64 = 10.0;
/// All messages are timed at this robustness, which is that of a first hello.
const ROBUSTNESS: Robustness = Robustness::new(3);

/// A caller and a listener for each of our handshakes.
fn handshakes(setup: &Setup) -> [(&'static str, [LinkConfig; 2]); 2] {
    let [shared, secrets @ ..]: [[u8; 32]; 3] = setup.rng("keys").random();
    let (identities, peers) = (secrets.map(Identity::from_bytes), Peers::default());
    peers.set_text(
        &format!("{}\n{}", identities[0].public(), identities[1].public()),
        "",
    );
    let ends = [
        LinkConfig::caller().with_seed(setup.seed),
        LinkConfig::listener().with_seed(!setup.seed),
    ];
    let (mut keyed, mut named) = (ends.clone(), ends);
    for ((keyed, named), identity) in keyed.iter_mut().zip(&mut named).zip(identities) {
        keyed.key = Some(Key::from_bytes(shared));
        named.identity = Some(Credentials::new(identity, peers.clone()));
    }
    [
        ("shared key (Noise NNpsk0)", keyed),
        ("identities (Noise XX)", named),
    ]
}

/// Runs two whole modems until the caller's first byte arrives, with frame number `lost`, from 1,
/// kept off the line. Returns the size of each frame's control section, and the time.
fn call(
    setup: &Setup,
    configs: &[LinkConfig; 2],
    lost: Option<usize>,
) -> Result<(Vec<usize>, Option<f64>), LabError> {
    let failed = |error: &dyn std::error::Error| LabError::Failed(error.to_string());
    let profile = Profile::default();
    let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    (conditions.snr_db, conditions.seed) = (Some(SNR_DB), setup.seed);
    let mut line = Line::load("flat")?;
    line.delay_ms = LATENCY_MS;
    let mut wire = Wire::new(&line, &conditions, 2)?;
    // Each modem has a receiver on its output, which also sees the frame that is lost.
    let mut ends = Vec::new();
    for config in configs {
        let modem = Modem::new(ModemConfig::new(profile.clone(), config.clone()))
            .map_err(|x| failed(&x))?;
        let tap = Receiver::new(&profile, wire.rate_hz(), ReceiverOptions::default())
            .map_err(|x| failed(&x))?;
        ends.push((modem, tap));
    }
    ends[0].0.link_mut().write(b"?");
    let (mut samples, mut sizes, mut frames, mut lost_by) = (Vec::new(), Vec::new(), 0, None);
    while wire.seconds() < LIMIT_S {
        setup.check_stop()?;
        for (index, (modem, tap)) in ends.iter_mut().enumerate() {
            wire.hear(index, &mut samples);
            modem.receive(&samples);
            if modem.link_mut().read(&mut [0]) > 0 {
                return Ok((sizes, Some(wire.seconds())));
            }
            let was_idle = !modem.is_transmitting();
            let count = modem.transmit(&mut samples);
            if was_idle && count > 0 {
                frames += 1;
                lost_by = (lost == Some(frames)).then_some(index);
            }
            samples[count..].fill(0.0);
            tap.push(&samples);
            while let Some(event) = tap.next_event() {
                if let Event::Head(head) = event {
                    sizes.push(head.control.len());
                }
            }
            wire.say(
                index,
                if lost_by == Some(index) {
                    &[]
                } else {
                    &samples
                },
            );
        }
    }
    Ok((sizes, None))
}

fn airtime_ms(sizes: &[usize]) -> f64 {
    let profile = Profile::default();
    let frame = |&bytes: &usize| Frame {
        robustness: ROBUSTNESS,
        control: vec![0; bytes],
        ..Frame::default()
    };
    1e3 * sizes
        .iter()
        .map(|bytes| frame(bytes).seconds(&profile))
        .sum::<f64>()
}

fn costs(setup: &Setup) -> Result<Table, LabError> {
    let title = "A login with nothing lost. Ours include the link's own fields and one byte of data.\n\
                 Airtime is for a frame a message, in cenelec-a, each as robust as a first hello.";
    let mut table = Table::new(
        "cost",
        title,
        &["handshake", "messages", "bytes_each", "bytes", "airtime_ms"],
    );
    let mut add = |name: &str, sizes: &[usize]| {
        let each: Vec<String> = sizes.iter().map(usize::to_string).collect();
        let total: usize = sizes.iter().sum();
        table.add([
            name.into(),
            sizes.len().into(),
            each.join(" ").into(),
            total.into(),
            Cell::Number(airtime_ms(sizes), 0),
        ]);
    };
    let rng = &mut setup.rng("paper");
    let mut parties = Parties::register(rng);
    parties.login(None, rng);
    add(PAPER, &parties.sent_bytes);
    for (name, configs) in handshakes(setup) {
        add(name, &call(setup, &configs, None)?.0);
    }
    Ok(table)
}

/// Loses a message of the paper's in so many logins. Returns all that was sent until the end of the
/// next login, and whether that one worked.
fn after_losses(setup: &Setup, lost: usize, times: u128) -> (Vec<usize>, bool) {
    let rng = &mut setup.rng("paper");
    let (mut parties, mut sizes, mut agreed) = (Parties::register(rng), Vec::new(), false);
    for login in 0..=times {
        agreed = parties.login(Some(lost).filter(|_| login < times), rng);
        sizes.extend(&parties.sent_bytes);
    }
    (sizes, agreed)
}

fn recovery(setup: &Setup) -> Result<Table, LabError> {
    let title = format!(
        "Recovery from a lost message. The paper's user logs in again; ours are whole modems on a simulated\n\
         line at {SNR_DB} dB, timed until the first byte arrives. Its sensor catches up by at most N = {CATCH_UP} steps."
    );
    let columns = &[
        "handshake",
        "lost_message",
        "times",
        "recovers",
        "messages",
        "bytes",
        "seconds",
    ];
    let mut table = Table::new("recovery", title, columns);
    let mut add = |name: &str,
                   lost: usize,
                   times: u128,
                   sizes: &[usize],
                   recovers: bool,
                   seconds: Option<f64>| {
        table.add([
            name.into(),
            lost.into(),
            (times as usize).into(),
            recovers.into(),
            sizes.len().into(),
            sizes.iter().sum::<usize>().into(),
            seconds.map_or(Cell::Empty, |seconds| Cell::Number(seconds, 2)),
        ]);
    };
    for (lost, times) in [(1, 1), (2, 1), (3, 1), (4, 1), (2, CATCH_UP)] {
        let (sizes, agreed) = after_losses(setup, lost, times);
        add(PAPER, lost, times, &sizes, agreed, None);
    }
    for (name, configs) in handshakes(setup) {
        for lost in 0..=3 {
            let (sizes, seconds) = call(setup, &configs, Some(lost))?;
            add(
                name,
                lost,
                lost.min(1) as u128,
                &sizes,
                seconds.is_some(),
                seconds,
            );
        }
    }
    Ok(table.plotted(Plot {
        panels: &[],
        lines: Some("handshake"),
        x: ("lost_message", "the message that is lost (0: none)"),
        y: (&["seconds"], "seconds until the first byte arrives"),
        scale: Scale::Linear(1.0),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_login_takes_2048_bits_and_survives_all_but_many_lost_second_messages() {
        let setup = Setup::quick();
        assert_eq!(8 * after_losses(&setup, 1, 0).0.iter().sum::<usize>(), 2048);
        for lost in 1..=4 {
            assert!(after_losses(&setup, lost, CATCH_UP - 1).1, "{lost}");
            assert_eq!(after_losses(&setup, lost, CATCH_UP).1, lost != 2, "{lost}");
        }
    }

    #[test]
    fn identities_recover_from_each_lost_message() {
        let setup = Setup::quick();
        let [_, (_, configs)] = handshakes(&setup);
        for lost in 0..=3 {
            let (sizes, seconds) = call(&setup, &configs, Some(lost)).unwrap();
            assert!(
                seconds.is_some() && (sizes.len() > 3) == (lost > 0),
                "{lost}: {sizes:?}"
            );
        }
    }
}
