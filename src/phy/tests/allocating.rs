//! Nothing is allocated for a sample or a symbol: only for a frame, a group or a delivered block.

use super::*;
use crate::allocations::during;

const WORKSHOP: &str = include_str!("../../../configs/lines/workshop.toml");

fn listen(receiver: &mut Receiver, samples: &[f32]) -> usize {
    let mut blocks = 0;
    for chunk in samples.chunks(512) {
        receiver.push(chunk);
        blocks += std::iter::from_fn(|| receiver.next_event())
            .filter(|event| matches!(event, Event::Block { bytes: Some(_), .. }))
            .count();
    }
    blocks
}

#[test]
fn listening_to_tones_and_impulses_allocates_nothing() {
    let rig = Rig::band_a();
    let (mut receiver, mut samples) = (rig.receiver(), Vec::new());
    rig.channel(WORKSHOP)
        .process(&rig.silence(4200.0), &mut samples);
    let (warm_up, steady) = samples.split_at(samples.len() * 2 / 3);
    listen(&mut receiver, warm_up);
    assert_eq!(during(|| _ = listen(&mut receiver, steady)), 0);
}

#[test]
fn sending_a_frames_symbols_allocates_next_to_nothing() {
    let rig = Rig::band_a();
    let frame = rig.frame(
        &rig.mode("64qam", "1/2").with_shape(SymbolShape::SHORT),
        4000.0,
    );
    let mut transmitter = Transmitter::new(&rig.profile, rig.rate_hz, -15.0).unwrap();
    let counts = [(); 2].map(|()| {
        transmitter.send(frame.clone()).unwrap();
        during(|| while transmitter.fill(&mut [0.0; 512]) > 0 {})
    });
    assert!(counts[1] < 10, "{counts:?} for 4,000 symbols");
}

#[test]
fn eight_times_the_symbols_cost_the_receiver_no_more_allocations() {
    let rig = Rig::band_a();
    let [long, short] = [SymbolShape::LONG, SymbolShape::SHORT].map(|shape| {
        let samples = rig.across(
            WORKSHOP,
            &rig.frame(&rig.mode("16qam", "1/2").with_shape(shape), 4000.0),
        );
        let (mut receiver, mut blocks) = (rig.receiver(), 0);
        listen(&mut receiver, &samples);
        let count = during(|| blocks = listen(&mut receiver, &samples));
        assert!(
            blocks > 30 && count < 10 * blocks,
            "{count} for {blocks} blocks"
        );
        count
    });
    assert!(
        short < long + 100,
        "{short} for 4,000 symbols, {long} for 540"
    );
}
