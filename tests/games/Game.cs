// Prints each decision's status and command. A line on standard input makes it hang for a second.

using System;
using System.Linq;
using System.Threading;

static class Game
{
    static volatile bool hang;

    static int Main(string[] args)
    {
        var source = new BciServe.Source
        {
            Channels = new[] { "C3", "C4", "Cz" }, SampleRate = 100, Silence = 30,
        };
        bool sends = args[2] == "stream";
        var block = Enumerable.Range(0, 30).Select(index => index % 3 == 1 ? 5f : 0f).ToArray();
        new Thread(() => { while (Console.ReadLine() != null) hang = true; }) { IsBackground = true }.Start();
        using (var client = new BciServe.Client(args[0], args[1], sends ? source : null, args.ElementAtOrDefault(3)))
        {
            while (true)
            {
                if (sends) client.Send(block);
                Thread.Sleep(20);
                if (hang)
                {
                    hang = false;
                    Thread.Sleep(1000);
                }
                try
                {
                    foreach (var each in client.Poll())
                        Console.WriteLine($"{each.Status} {(each.Expired ? "expired" : each.Command)}".Trim());
                }
                catch (BciServe.RefusalException error)
                {
                    Console.WriteLine(error.Code);
                    return 1;
                }
            }
        }
    }
}
