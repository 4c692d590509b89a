//! Frames that belong to no session: beacons, reservations of the wire, and route discovery.
//! Release 0.1 ignores their kind. None of them is authenticated.

use super::{put_number, take_number};
use crate::link::route::{Cost, MAX_HOPS, Route};

/// The top three bits of the first byte. The lowest three say which signal it is.
const KIND: u8 = 5;
const BEACON: u8 = 0;
const REQUEST: u8 = 1;
const CLEAR: u8 = 2;
const QUERY: u8 = 3;
const FOUND: u8 = 4;
// Flags in the first byte of a request or a clearance.
const FROM_CALLER: u8 = 0x08;
const CONTINUES: u8 = 0x10;
/// A reservation's length is counted in these, up to 10.2 s.
const RESERVATION_UNIT_S: f64 = 0.04;

/// The fields of the byte that gives a station's duties.
const NO_SERVICE: u8 = 0x0f;
const RELAYS: u8 = 0x10;
const IS_HOST: u8 = 0x20;

/// The most other stations that a beacon lists.
pub(in crate::link) const MAX_MEMBERS: usize = 64;
const MEMBER_BYTES: usize = 5;
/// An age is sent as the root of this many times its seconds: exact when young, and up to 34 min.
const AGE_SCALE: f64 = 32.0;

/// What a station does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::link) struct Duties {
    /// The number of the service that it takes calls for.
    pub service: Option<u8>,
    /// It forwards frames for others.
    pub relays: bool,
    /// It sends beacons, and links with every other host of its service.
    pub is_host: bool,
}

/// A station as a beacon lists it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct Member {
    pub address: u8,
    /// Random, to tell two stations with one address apart.
    pub token: u16,
    pub duties: Duties,
    /// From the beacon's sender, 1 to 4.
    pub hops: u8,
    /// The time since its own last beacon.
    pub age_s: f64,
}

/// A request to send (RTS), or the clearance (CTS) that repeats it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct RtsCts {
    /// The session's number, or 0 for one hop of a route.
    pub session: u16,
    pub from_caller: bool,
    /// The frame will carry an exchange on: it answers the peer's last one, or passes one on.
    pub continues: bool,
    /// How long the frame will last.
    pub seconds: f64,
}

/// Whom a query looks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::link) enum Target {
    Address(u8),
    /// A modem that was given no address, and runs this service.
    Unaddressed(u8),
    /// The host that answers to the name with this hash.
    Name([u8; 3]),
    Everyone,
}

/// How good a route is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct Metric {
    pub cost: Cost,
    /// That of its weakest hop.
    pub snr_db: i8,
}

/// A route request, which relays pass on.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Query {
    /// The search's number in the upper six bits, and the attempt in the lower two.
    pub id: u8,
    pub target: Target,
    pub metric: Metric,
    /// The origin and the relays so far. The last is the frame's sender.
    pub path: Vec<u8>,
}

/// A route reply, which goes back the way that its query came.
#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) struct Found {
    pub id: u8,
    pub duties: Duties,
    pub metric: Metric,
    pub route: Route,
}

#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) enum Signal {
    /// Its payload lists so many `members`.
    Beacon {
        token: u16,
        duties: Duties,
        members: usize,
    },
    Request(RtsCts),
    Clear(RtsCts),
    Query(Query),
    Found(Found),
}

impl Duties {
    fn to_byte(self) -> u8 {
        self.service.unwrap_or(NO_SERVICE)
            | (u8::from(self.relays) * RELAYS)
            | (u8::from(self.is_host) * IS_HOST)
    }

    fn from_byte(byte: u8) -> Self {
        Self {
            service: Some(byte & NO_SERVICE).filter(|&x| x != NO_SERVICE),
            relays: byte & RELAYS != 0,
            is_host: byte & IS_HOST != 0,
        }
    }
}

impl Member {
    /// Ages are rounded up, so that gossip can never make a station that has left look younger.
    pub fn write(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.address);
        put_number(bytes, self.token.into(), 2);
        bytes.push((self.hops - 1) << 6 | self.duties.to_byte());
        bytes.push((AGE_SCALE * self.age_s).sqrt().ceil() as u8);
    }

    /// The `count` members at the front of a beacon's payload.
    pub fn read_all(bytes: &[u8], count: usize) -> Option<Vec<Self>> {
        let (entries, _) = bytes.get(..count * MEMBER_BYTES)?.as_chunks();
        let member = |&[address, high, low, duties, age]: &[u8; MEMBER_BYTES]| Self {
            address,
            token: u16::from_be_bytes([high, low]),
            duties: Duties::from_byte(duties),
            hops: (duties >> 6) + 1,
            age_s: f64::from(age).powi(2) / AGE_SCALE,
        };
        Some(entries.iter().map(member).collect())
    }
}

impl Metric {
    /// Of a route that has no hop yet.
    pub const START: Self = Self {
        cost: Cost(0),
        snr_db: i8::MAX,
    };

    fn write(self, bytes: &mut Vec<u8>) {
        put_number(bytes, self.cost.0.into(), 2);
        bytes.push(self.snr_db.cast_unsigned());
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            cost: Cost(take_number(bytes, 2)? as u16),
            snr_db: bytes.split_off_first()?.cast_signed(),
        })
    }
}

impl Target {
    fn write(self, bytes: &mut Vec<u8>) {
        match self {
            Self::Address(address) => bytes.extend([0, address]),
            Self::Unaddressed(service) => bytes.extend([1, service]),
            Self::Name([a, b, c]) => bytes.extend([2, a, b, c]),
            Self::Everyone => bytes.push(3),
        }
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(match bytes.split_off_first()? {
            0 => Self::Address(*bytes.split_off_first()?),
            1 => Self::Unaddressed(*bytes.split_off_first()?),
            2 => Self::Name(bytes.split_off(..3)?.try_into().ok()?),
            3 => Self::Everyone,
            _ => return None,
        })
    }
}

impl Signal {
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let first = *bytes.split_off_first().filter(|&x| x >> 5 == KIND)?;
        let bytes = &mut bytes;
        let reservation = |bytes: &mut &[u8]| {
            Some(RtsCts {
                session: take_number(bytes, 2)? as u16,
                from_caller: first & FROM_CALLER != 0,
                continues: first & CONTINUES != 0,
                seconds: f64::from(*bytes.first()?) * RESERVATION_UNIT_S,
            })
        };
        Some(match first & 7 {
            BEACON => Self::Beacon {
                token: take_number(bytes, 2)? as u16,
                duties: Duties::from_byte(*bytes.split_off_first()?),
                members: Some(usize::from(*bytes.first()?)).filter(|&x| x <= MAX_MEMBERS)?,
            },
            REQUEST => Self::Request(reservation(bytes)?),
            CLEAR => Self::Clear(reservation(bytes)?),
            QUERY => Self::Query(Query {
                id: *bytes.split_off_first()?,
                target: Target::take(bytes)?,
                metric: Metric::take(bytes)?,
                path: (1..=MAX_HOPS)
                    .contains(&bytes.len())
                    .then(|| bytes.to_vec())?,
            }),
            FOUND => Self::Found(Found {
                id: *bytes.split_off_first()?,
                duties: Duties::from_byte(*bytes.split_off_first()?),
                metric: Metric::take(bytes)?,
                route: Route::new(bytes.to_vec())?,
            }),
            _ => return None,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![KIND << 5];
        match self {
            Self::Beacon {
                token,
                duties,
                members,
            } => {
                put_number(&mut bytes, (*token).into(), 2);
                bytes.extend([duties.to_byte(), *members as u8]);
            }
            Self::Request(reservation) | Self::Clear(reservation) => {
                let is_request = matches!(self, Self::Request(_));
                bytes[0] |= if is_request { REQUEST } else { CLEAR }
                    | (u8::from(reservation.from_caller) * FROM_CALLER)
                    | (u8::from(reservation.continues) * CONTINUES);
                put_number(&mut bytes, reservation.session.into(), 2);
                // The small allowance keeps a length that was read from growing when it is repeated.
                bytes.push((reservation.seconds / RESERVATION_UNIT_S - 1e-6).ceil() as u8);
            }
            Self::Query(query) => {
                bytes[0] |= QUERY;
                bytes.push(query.id);
                query.target.write(&mut bytes);
                query.metric.write(&mut bytes);
                bytes.extend(&query.path);
            }
            Self::Found(found) => {
                bytes[0] |= FOUND;
                bytes.extend([found.id, found.duties.to_byte()]);
                found.metric.write(&mut bytes);
                bytes.extend(found.route.stations());
            }
        }
        bytes
    }
}
