// Sends IP packets over a point-to-point link that lines.h sets up, and prints how many the queue's drop trace counts.
// Each line of the input is a time in microseconds and a packet's length.
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static int dropped = 0;

static void countDrop(Ptr<const Packet>) { dropped++; }

int main() {
  const int ipAndUdpBytes = 28;
  NodeContainer nodes(2);
  PointToPointHelper p2p;
#include "lines.h"
  NetDeviceContainer devices = p2p.Install(nodes);
  InternetStackHelper().Install(nodes);
  Ipv4InterfaceContainer addresses = Ipv4AddressHelper("192.0.2.0", "255.255.255.0").Assign(devices);
  DynamicCast<PointToPointNetDevice>(devices.Get(0))->GetQueue()->TraceConnectWithoutContext("Drop", MakeCallback(&countDrop));

  Ptr<Socket> socket = Socket::CreateSocket(nodes.Get(0), UdpSocketFactory::GetTypeId());
  socket->Connect(InetSocketAddress(addresses.GetAddress(1), 9));
  for (long timeUs, bytes; std::cin >> timeUs >> bytes;) {
    Simulator::Schedule(MicroSeconds(timeUs), [=] { socket->Send(Create<Packet>(bytes - ipAndUdpBytes)); });
  }
  Simulator::Run();
  std::cout << dropped << "\n";
}
