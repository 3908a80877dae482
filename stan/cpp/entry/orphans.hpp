// Ends a sampler soon after its parent has gone, because one iteration on a long recording can take minutes.
#pragma once

#ifdef _WIN32

#include <windows.h>

#include <tlhelp32.h>

#include <cstdlib>
#include <thread>

inline void exit_when_orphaned() {
  const HANDLE processes = CreateToolhelp32Snapshot(TH32CS_SNAPPROCESS, 0);
  PROCESSENTRY32 entry = {sizeof entry};
  HANDLE parent = nullptr;
  for (bool more = Process32First(processes, &entry); more && !parent; more = Process32Next(processes, &entry))
    if (entry.th32ProcessID == GetCurrentProcessId()) parent = OpenProcess(SYNCHRONIZE, FALSE, entry.th32ParentProcessID);
  CloseHandle(processes);
  if (!parent) return;
  std::thread([parent] {
    if (WaitForSingleObject(parent, INFINITE) == WAIT_OBJECT_0) std::_Exit(1);
  }).detach();
}

#else

#include <signal.h>
#include <sys/time.h>
#include <unistd.h>

inline void exit_when_orphaned() {
  static const pid_t parent = getppid();
  struct sigaction action = {};
  action.sa_handler = [](int) {
    if (getppid() != parent) _exit(1);
  };
  action.sa_flags = SA_RESTART;
  sigaction(SIGALRM, &action, nullptr);
  const itimerval timer = {{0, 200000}, {0, 200000}};
  setitimer(ITIMER_REAL, &timer, nullptr);
}

#endif
