//! Makes a listening socket ignore new connections just before it closes.
//!
//! Closing a socket resets the connections in its accept queue, and a proxy cannot tell whether their requests were
//! served. A client whose SYN is ignored retransmits it after the port has closed, and gets a clear refusal.

use tokio::net::TcpListener;

/// Attaches a BPF filter that drops SYN packets.
#[cfg(target_os = "linux")]
pub fn ignore_new_connections(listener: &TcpListener) {
    use libc::{BPF_ABS, BPF_B, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET};
    const TCP_FLAGS_AT: u32 = 13;
    const SYN: u32 = 0x02;
    // Load the TCP flags. If SYN is set, skip one instruction and return 0, which drops the packet. Otherwise keep the
    // whole packet.
    let program = [
        (BPF_LD | BPF_B | BPF_ABS, 0, TCP_FLAGS_AT),
        (BPF_JMP | BPF_JSET | BPF_K, 1, SYN),
        (BPF_RET | BPF_K, 0, u32::MAX),
        (BPF_RET | BPF_K, 0, 0),
    ];
    let filter =
        program.map(|(code, skip_if_so, value)| socket2::SockFilter::new(code as u16, skip_if_so, 0, value));
    if let Err(cause) = socket2::SockRef::from(listener).attach_filter(&filter) {
        tracing::debug!(%cause, "a connection that arrives as the port closes may be reset");
    }
}

#[cfg(not(target_os = "linux"))]
pub fn ignore_new_connections(_: &TcpListener) {}
