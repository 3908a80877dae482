// For builds that link no TBB. Each Stan model has a table of profiles, which takes its memory through these.
#include <cstddef>
#include <new>

#pragma GCC visibility push(hidden)
namespace tbb::internal {

void* allocate_via_handler_v3(std::size_t size) { return ::operator new(size); }
void deallocate_via_handler_v3(void* memory) { ::operator delete(memory); }

}  // namespace tbb::internal
#pragma GCC visibility pop
