//! The walk through a code's tree, worked out once and kept as a flat list of steps.
//!
//! This is fast simplified successive cancellation (Fast-SSC): the walk does not enter rate-0, rate-1,
//! repetition or single parity check (SPC) subtrees, which can be decided at a stroke. A node of `size` bits has its
//! LLRs at rows `size..2 * size` of a decoder's workspace. Decided bits go on a stack of 16-bit
//! words, where a node of fewer than 16 takes the low bits of one word.

/// The bits in one word of the stack.
pub(super) const WORD: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Work out the left child's LLRs: the f function, `sign(a) sign(b) min(|a|, |b|)`.
    Left,
    /// Work out the right child's LLRs from the left child's bits u: the g function, `b + (1 - 2u) a`.
    Right,
    /// Merge the two children's bits.
    Join,
    /// [`Action::Right`], when the left child is all frozen and was never visited.
    RightOfRate0,
    /// [`Action::Join`], likewise.
    JoinRate0,
    /// A rate-0 node: all frozen.
    Rate0,
    /// A repetition (REP) node, whose bits are all alike.
    Repetition,
    /// A single parity check (SPC) node, whose bits have even parity.
    Spc,
    /// A rate-1 node: nothing frozen.
    Rate1,
    /// List only: a large rate-1 node. If no path would fork in it, decide it and pass over this
    /// many steps, which take it apart.
    TryRate1(u16),
    /// SC only: a node of one word, with a one for each position that is not frozen.
    Word(u16),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub action: Action,
    /// The number of bits under the node.
    pub size: u16,
}

/// The decoder that a schedule is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Walker {
    Single,
    List,
}

/// The steps that decode a code with this information set.
pub(super) fn schedule(information: &[bool], walker: Walker) -> Vec<Step> {
    let mut steps = Vec::new();
    // The root is always split: its LLRs are the channel's, which are stored differently.
    split(information, walker, &mut steps);
    steps
}

fn visit(information: &[bool], walker: Walker, steps: &mut Vec<Step>) {
    let size = information.len();
    let free = information.iter().filter(|&&free| free).count();
    let whole = walker == Walker::Single || size <= WORD;
    let action = if free == 0 {
        Action::Rate0
    } else if free == size && whole {
        Action::Rate1
    } else if walker == Walker::Single && size == WORD {
        Action::Word(
            information
                .iter()
                .rfold(0, |word, &on| word << 1 | u16::from(on)),
        )
    } else if free == 1 && information[size - 1] && walker == Walker::List {
        Action::Repetition
    } else if free == size - 1 && !information[0] && whole {
        Action::Spc
    } else if free == size {
        let start = steps.len();
        split(information, walker, steps);
        let action = Action::TryRate1((steps.len() - start) as u16);
        return steps.insert(start, step(action, size));
    } else {
        return split(information, walker, steps);
    };
    steps.push(step(action, size));
}

fn split(information: &[bool], walker: Walker, steps: &mut Vec<Step>) {
    let size = information.len();
    let (left, right) = information.split_at(size / 2);
    let (descend, join) = if left.contains(&true) {
        steps.push(step(Action::Left, size));
        visit(left, walker, steps);
        (Action::Right, Action::Join)
    } else {
        (Action::RightOfRate0, Action::JoinRate0)
    };
    steps.push(step(descend, size));
    visit(right, walker, steps);
    steps.push(step(join, size));
}

fn step(action: Action, size: usize) -> Step {
    Step {
        action,
        size: size as u16,
    }
}
