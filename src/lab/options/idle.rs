//! Which options have no effect beside the others. A sweep that quietly ignored one would be
//! taken for a measurement of it.

use super::{Blanking, Chain, CodeKind, Decoder, Options};

/// Options that the modem chain and the ofdm chain share.
const WITH_CARRIERS: [&str; 4] = ["profile", "line", "loading", "blanking"];

/// Options of the ofdm chain alone.
const OFDM_ONLY: [&str; 13] = [
    "background",
    "class_a",
    "damped",
    "gilbert_elliott",
    "impulse_snr",
    "background_snr",
    "narrowband",
    "fade",
    "random_fades",
    "receiver",
    "blanking_level",
    "sounding",
    "target_ber",
];

/// Options that the real modem settles for itself.
const NOT_FOR_MODEM: [&str; 7] = [
    "crc",
    "decoder",
    "patterns",
    "decisions",
    "detection",
    "energy",
    "margin",
];

pub(super) fn needs_ofdm(key: &str) -> bool {
    WITH_CARRIERS.contains(&key) || OFDM_ONLY.contains(&key)
}

impl Options {
    /// The options that are set to no effect, each with what it would need.
    pub(in crate::lab) fn idle(&self) -> Vec<(&'static str, &'static str)> {
        use CodeKind::{Ldpc, Polar, Rs, RsConv, RsPerm2, RsPerm3, Turbo};
        let (chain, code) = (self.chain(), self.code());
        let reed_solomon = matches!(code, Rs | RsConv | RsPerm2 | RsPerm3);
        let trained = matches!(self.decoder, Some(Decoder::Pdne | Decoder::Sne));
        let impulses = [&self.class_a, &self.damped, &self.gilbert_elliott];
        let impulses = impulses.iter().any(|model| model.is_some());
        let carriers_hit =
            self.narrowband.is_some() || self.fade.is_some() || self.random_fades.is_some();
        let loaded = self.loading.is_some();
        let rules: [(&[&'static str], bool, &'static str); 17] = [
            (
                &WITH_CARRIERS,
                chain != Chain::Codec,
                "the ofdm or the modem chain",
            ),
            (&OFDM_ONLY, chain == Chain::Ofdm, "the ofdm chain"),
            (
                &NOT_FOR_MODEM,
                chain != Chain::Modem,
                "the codec or the ofdm chain",
            ),
            (&["crc", "decoder", "list"], code == Polar, "the polar code"),
            (
                &["list"],
                !matches!(self.decoder, Some(Decoder::Sc | Decoder::Escalating)),
                "scl or an added-noise decoder",
            ),
            (&["patterns"], trained, "the decoder pdne or sne"),
            (
                &["iterations"],
                matches!(code, Ldpc | Turbo),
                "the ldpc or the turbo code",
            ),
            (&["parity"], reed_solomon, "a Reed-Solomon code"),
            (
                &["length", "code_rate"],
                !reed_solomon,
                "a code that payload and parity do not fix",
            ),
            (&["code_rate"], code != CodeKind::None, "a code"),
            (
                &["detection"],
                self.scheme.is_none() && !loaded,
                "one PSK modulation",
            ),
            (&["energy"], self.scheme.is_some(), "a scheme"),
            (&["target_ber", "margin"], loaded, "loading"),
            (&["impulse_snr"], impulses, "added impulses"),
            (
                &["background_snr"],
                self.class_a.is_some(),
                "class A impulses",
            ),
            (
                &["receiver"],
                carriers_hit,
                "narrowband disturbers or fades",
            ),
            (
                &["blanking_level"],
                matches!(self.blanking, Some(Blanking::On | Blanking::Fixed)),
                "blanking on",
            ),
        ];
        let set = self.entries();
        rules
            .into_iter()
            .filter(|&(_, applies, _)| !applies)
            .flat_map(|(keys, _, needs)| keys.iter().map(move |&key| (key, needs)))
            .filter(|(key, _)| set.contains_key(*key))
            .collect()
    }
}
