import asyncio
import contextlib

from scada.service.tasks import cancel_all


def test_a_job_that_swallows_its_cancellation_cannot_keep_the_service_from_stopping():
    async def deaf_once():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def stop():
        task = asyncio.create_task(deaf_once())
        await asyncio.sleep(0)
        await cancel_all([task], again_after_s=0.01)
        return task.cancelled()

    assert asyncio.run(stop())
