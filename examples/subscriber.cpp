// Prints the primary track. On Debian it needs libzmq3-dev, cppzmq-dev and libmsgpack-cxx-dev:
//   g++ -std=c++17 -DMSGPACK_NO_BOOST subscriber.cpp -lzmq -o subscriber
//   ./subscriber [ENDPOINT [COUNT]]
#include <array>
#include <cstdio>
#include <optional>
#include <string>
#include <vector>

#include <msgpack.hpp>
#include <zmq.hpp>

// Fields that are not named here are skipped, so new ones do no harm.
struct Track {
    int64_t id;
    std::array<double, 3> position, velocity;
    MSGPACK_DEFINE_MAP(id, position, velocity)
};

struct State {
    std::string status;
    bool sighted = false;  // only then does no track mean clear air
    std::optional<int64_t> primary;
    std::vector<Track> tracks;
    MSGPACK_DEFINE_MAP(status, sighted, primary, tracks)
};

int main(int argc, char** argv) {
    zmq::context_t context;
    zmq::socket_t socket(context, zmq::socket_type::sub);
    socket.set(zmq::sockopt::conflate, true);  // keep only the newest message; this must come before connecting
    socket.set(zmq::sockopt::rcvtimeo, 500);
    socket.set(zmq::sockopt::linger, 0);
    socket.set(zmq::sockopt::subscribe, "");
    socket.connect(argc > 1 ? argv[1] : "tcp://127.0.0.1:5556");
    std::setvbuf(stdout, nullptr, _IOLBF, 0);

    for (long count = 0; argc < 3 || count < std::stol(argv[2]); ++count) {
        zmq::message_t message;
        while (!socket.recv(message)) std::puts("the service is silent: do not act on the last state");
        const auto state = msgpack::unpack(message.data<char>(), message.size())->as<State>();
        std::printf("%s", state.status.c_str());
        for (const Track& track : state.tracks) {
            const auto [x, y, z] = track.position;
            if (track.id == state.primary) std::printf(" track %lld at %.2f %.2f %.2f m", (long long)track.id, x, y, z);
        }
        if (!state.primary) std::printf(" no track");
        std::puts(state.sighted ? "" : ", and drones may go unseen");
    }
}
