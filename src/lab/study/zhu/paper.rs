//! The paper's login of a user to a sensor through a gateway. It is insecure, and is here only to
//! be measured. The card is taken as already unlocked by its password and biometric.

use rand::RngExt;

use crate::lab::Rng;

/// Identities, random numbers and the short hash all have 128 bits.
type Word = u128;
type Pair = [Word; 2];

const WORD_BYTES: usize = 16;
const TIME_BYTES: usize = 4;
/// The paper's N: the most steps by which a sensor catches up. It gives no value.
pub(super) const CATCH_UP: Word = 8;
const SENSOR_ID: Word = 1;

/// The paper's H, with BLAKE3 standing in.
fn long(parts: &[Word]) -> Pair {
    let hash = blake3::hash(bytemuck::cast_slice(parts));
    let halves = hash.as_bytes().as_chunks().0;
    [0, 1].map(|half| Word::from_le_bytes(halves[half]))
}

/// The paper's h.
fn short(parts: &[Word]) -> Word {
    long(&[parts, &[0]].concat())[0]
}

fn xor(a: Pair, b: Pair) -> Pair {
    [a[0] ^ b[0], a[1] ^ b[1]]
}

/// What the three parties keep between logins.
pub(super) struct Parties {
    /// The user's TID and HID, which card and gateway both arrive at.
    tid: Word,
    hid: Word,
    /// The card's masked pseudonym C, its chain value NC, and whether its last login is unfinished.
    card: (Word, Word, bool),
    /// The gateway's current and previous pseudonym for the user, and its NC.
    pseudonyms: Pair,
    chain: Word,
    /// The gateway's and the sensor's key X, each with the number of its steps.
    gateway_key: Pair,
    sensor_key: Pair,
    time: Word,
    /// The size of each message of the latest login.
    pub sent_bytes: Vec<usize>,
}

impl Parties {
    pub fn register(rng: &mut Rng) -> Self {
        let [id, user_master, sensor_master, pseudonym, chain]: [Word; 5] = rng.random();
        let tid = short(&[id]);
        let hid = short(&[tid, user_master]);
        let key = [short(&[SENSOR_ID, sensor_master]), 0];
        Self {
            tid,
            hid,
            card: (short(&[tid, hid]) ^ pseudonym, chain, false),
            pseudonyms: [pseudonym; 2],
            chain,
            gateway_key: key,
            sensor_key: key,
            time: 0,
            sent_bytes: Vec::new(),
        }
    }

    /// One login, in which message number `lost`, from 1, does not arrive. Returns whether user and
    /// sensor end with the same key.
    pub fn login(&mut self, lost: Option<usize>, rng: &mut Rng) -> bool {
        self.sent_bytes.clear();
        self.time += 4;
        self.exchange(lost, rng)
            .is_some_and(|[user, sensor]| user == sensor)
    }

    fn send<const N: usize>(&mut self, words: [Word; N], lost: Option<usize>) -> Option<[Word; N]> {
        self.sent_bytes.push(N * WORD_BYTES + TIME_BYTES);
        (lost != Some(self.sent_bytes.len())).then_some(words)
    }

    fn exchange(&mut self, lost: Option<usize>, rng: &mut Rng) -> Option<Pair> {
        let (tid, hid) = (self.tid, self.hid);
        let [t1, t2, t3, t4] = [0, 1, 2, 3].map(|step| self.time + step);
        let [user_random, sensor_random, new_pid]: [Word; 3] = rng.random();

        // The user's card.
        if !std::mem::replace(&mut self.card.2, true) {
            self.card.1 = short(&[self.card.1]);
        }
        let user_pid = self.card.0 ^ short(&[tid, hid]);
        let user_ri = short(&[tid, user_pid, self.card.1, user_random]);
        let user_mask = long(&[tid, hid, self.card.1, t1]);
        let [a, b] = xor([user_random, SENSOR_ID], user_mask);
        let [pid, a, b, proof] = self.send(
            [user_pid, a, b, short(&[tid, hid, user_pid, user_ri, t1])],
            lost,
        )?;

        // The gateway steps its chain only for the current pseudonym.
        let is_current = self.pseudonyms.iter().position(|&known| known == pid)? == 0;
        let chain = if is_current {
            short(&[self.chain])
        } else {
            self.chain
        };
        let mask = long(&[tid, hid, chain, t1]);
        let [random, sid] = xor([a, b], mask);
        let ri = short(&[tid, pid, chain, random]);
        (proof == short(&[tid, hid, pid, ri, t1])).then_some(())?;
        (self.pseudonyms, self.chain) = ([new_pid, pid], chain);
        let [key, steps] = [short(&[sid, self.gateway_key[0]]), self.gateway_key[1] + 1];
        self.gateway_key = [key, steps];
        let [a, b] = xor([ri, pid], long(&[key, t2]));
        let [a, b, proof, steps] =
            self.send([a, b, short(&[pid, sid, key, ri, t2]), steps], lost)?;

        // The sensor. The paper swaps this hash's arguments here, with which no login would work.
        let behind = steps
            .checked_sub(self.sensor_key[1])
            .filter(|x| (1..=CATCH_UP).contains(x))?;
        let x = (0..behind).fold(self.sensor_key[0], |x, _| short(&[SENSOR_ID, x]));
        let [sensor_ri, sensor_pid] = xor([a, b], long(&[x, t2]));
        (proof == short(&[sensor_pid, SENSOR_ID, x, sensor_ri, t2])).then_some(())?;
        self.sensor_key = [x, steps];
        let sensor_rj = short(&[SENSOR_ID, sensor_random]);
        let [a, b] = xor([sensor_rj, sensor_pid], long(&[x, t3]));
        let proof = short(&[sensor_pid, SENSOR_ID, x, sensor_ri, sensor_rj, t3]);
        let [sid, a, b, proof] = self.send([SENSOR_ID, a, b, proof], lost)?;

        // The gateway again.
        let [rj, pid] = xor([a, b], long(&[key, t3]));
        (proof == short(&[pid, sid, key, ri, rj, t3])).then_some(())?;
        let c = short(&[tid, hid]) ^ new_pid;
        let [p, a, proof] = self.send(
            [
                c ^ hid ^ t4,
                rj ^ mask[0],
                short(&[pid, hid, c, ri, rj, t4]),
            ],
            lost,
        )?;

        // The card again.
        let (c, user_rj) = (p ^ hid ^ t4, a ^ user_mask[0]);
        (proof == short(&[user_pid, hid, c, user_ri, user_rj, t4])).then_some(())?;
        (self.card.0, self.card.2) = (c, false);
        Some([short(&[user_ri, user_rj]), short(&[sensor_ri, sensor_rj])])
    }
}
