#pragma once

namespace catebounds {

bool has_openmp();

/// The threads that a call may use. A request of zero means OpenMP's default, held to the
/// cgroup's CPU quota. Always one in a build without OpenMP, and in a child that was forked after
/// threads had started.
int usable_threads(int requested);

/// Called before threads start, so that a child forked afterwards knows not to wait for them.
void note_threads_started();

}  // namespace catebounds
